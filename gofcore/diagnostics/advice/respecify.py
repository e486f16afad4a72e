"""The search: change as little as makes the failed checks pass.

Each step takes the plain change that gains most for its parameters, and a bold one only if that
leaves its check failing. The steps end as soon as the model is not rejected. A part of the rows
may rank the changes, but each step is fitted and tested on all.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice, product
from operator import attrgetter
from typing import Any

from gofcore.bootstrap.calibration import Settings, calibrate
from gofcore.bootstrap.choice import automatic_choice, gram_for, is_irregular, large_sample_choice
from gofcore.bootstrap.holm import holm
from gofcore.bootstrap.outcome import Outcome
from gofcore.core.errors import InputError
from gofcore.core.notes import FEW_INFORMING_ROWS, code_of_note
from gofcore.core.observations import Observations
from gofcore.core.progress import report_progress
from gofcore.core.thinning import thinned
from gofcore.diagnostics.advice.advice_record import Step
from gofcore.diagnostics.advice.candidates import (
    candidates,
    level_beyond,
    with_effect_of,
    with_logarithm,
)
from gofcore.diagnostics.advice.focus_effect import decides_focus, lacks_effect, loses_effect
from gofcore.diagnostics.advice.round_values import has_thin_period
from gofcore.diagnostics.advice.turns import unsupported_turn
from gofcore.diagnostics.effect_curves import curved_effects
from gofcore.diagnostics.verdicts import aspect_of, ranked_checks
from gofcore.fitting.parametric.estimate import fit_family
from gofcore.fitting.record import FitRecord
from gofcore.models.contract.aspects import FORM, LAW
from gofcore.models.formula.term_lists import strata_in, terms_of
from gofcore.models.model import TIES, Model

# The bound on the work. Beyond four changes, a reader no longer knows the model for their own.
MOST_STEPS, MOST_MODELS, _MOST_CHECKS = 4, 100, 3
# Changes are ranked on so many rows, or on enough for so many events, and in so many groups.
_RANKING_ROWS, _RANKING_EVENTS, _RANKING_GROUPS = 10_000, 1000, 6
_FINALISTS = 3  # of that ranking, which are then fitted to all rows
LEAST_GAIN = 2.0  # in AIC; by custom, closer models are as good as each other
_FOR_LOGARITHM = 6.0  # the cost that a curve must save, as a logarithm has one ratio to report
FOR_FOCUS = ""  # in place of a check, for the change that gives the focus a term
Samples = Mapping[str | None, Observations]


@dataclass(frozen=True)
class Attempt:
    """One model in each group. `check` is the one that its last change was made for. It `is_rough`
    if a quick calibration stood in for the one that the user would get."""

    fits: Mapping[str | None, FitRecord]
    outcomes: Mapping[str | None, Outcome]
    check: str = LAW
    is_rough: bool = False

    @property
    def aic(self) -> float:
        return sum(fit.aic or 0.0 for fit in self.fits.values())

    @property
    def cost(self) -> float:
        """The AIC with twice its price per parameter, as the best of several gains by chance."""
        deviance = 0.0
        for fit in self.fits.values():
            assert fit.loglik is not None and fit.sample is not None
            deviance -= 2 * fit.loglik * fit.sample.n / fit.sample.case_weight.sum()
        return deviance + 2 * (self.aic - deviance)

    @property
    def worst_group(self) -> str | None:
        return min(self.outcomes, key=lambda group: self.outcomes[group].p_any or 0.0)

    @property
    def fit(self) -> FitRecord:
        return self.fits[self.worst_group] if self.outcomes else next(iter(self.fits.values()))

    @property
    def outcome(self) -> Outcome:
        return self.outcomes[self.worst_group]

    @property
    def worst_check(self) -> str:
        return self.outcome.worst_check or LAW

    @property
    def largest_size(self) -> tuple[float, ...]:
        """Empty, unless every group has a size."""
        sizes = [size for outcome in self.outcomes.values() if (size := outcome.size)]
        return tuple(max(sizes, key=attrgetter("high"))) if len(sizes) == len(self.outcomes) else ()

    @property
    def p_values(self) -> dict[str | None, float]:
        """Each group's `p_any`, after Holm's adjustment."""
        adjusted = holm([outcome.p_any for outcome in self.outcomes.values()])
        return {group: p or 0.0 for group, p in zip(self.outcomes, adjusted, strict=True)}

    @property
    def is_thin(self) -> bool:
        return any(
            FEW_INFORMING_ROWS in map(code_of_note, fit.warnings) for fit in self.fits.values()
        )

    @property
    def strata(self) -> set[str]:
        fit, sample = self.fit, self.fit.sample
        assert sample is not None
        if fit.has_distribution:
            return set()
        return {name for term in terms_of(fit.formula, sample) for name in strata_in(term, sample)}

    @property
    def basis(self) -> Any:
        """AICs compare only where this is equal. Without a whole distribution, the likelihood is
        that of the order of the events, which depends on the strata and the rule for ties."""
        fit = self.fit
        if fit.has_distribution:
            return frozenset(self.fits), fit.discrete
        return frozenset(self.fits), self.strata, fit.options.get("ties", TIES[0])

    def lacks(self, focus: str | None) -> bool:
        return any(lacks_effect(fit, focus) for fit in self.fits.values())

    def rejected_in(self, alpha: float) -> list[str | None]:
        return [group for group, p in self.p_values.items() if p <= alpha]

    def fails(self, check: str, alpha: float) -> bool:
        """Whether the model is rejected, and by this check most of all or on its own."""
        if not self.rejected_in(alpha):
            return False
        own = self.outcome.check_p_values
        return check == self.outcome.worst_check or own.get(check, 1.0) * len(own) <= alpha


def _ranking_rows(samples: Samples, start: Attempt) -> Samples:
    worst_first = sorted(samples, key=start.p_values.__getitem__)[:_RANKING_GROUPS]
    parts = {}
    for group in worst_first:
        sample = samples[group]
        rows, for_events = len(sample.low), _RANKING_EVENTS / max(sample.event.sum(), 1)
        enough = int(max(_RANKING_ROWS, rows * for_events) / len(worst_first))
        enough = max(enough, int(min(rows, rows * for_events / 2)))
        parts[group] = thinned(sample, enough) if rows > 2 * enough else sample
    return samples if all(parts.get(group) is samples[group] for group in samples) else parts


@dataclass
class Respecifier:
    """Its searches share one bound on the work. They test as `like` was tested, which was one of
    `n_groups`, and keep the effect of the `focus`."""

    like: Outcome
    settings: Settings
    alpha: float
    threads: int
    n_groups: int
    focus: str | None
    tried: int = 0
    fitted: int = 0
    # Families with no MLE, which is slow to find out again.
    hopeless: list[Any] = field(default_factory=list)

    def evidence(self, attempt: Attempt, check: str, n_models: int = 1) -> Step:
        """`p_any` is the worst check's adjusted p-value. The others' are Bonferroni's, as is the
        adjustment for groups, and for the `n_models` whose checks have been looked at so far."""
        outcome = attempt.outcome
        p_value, n_checks = outcome.check_p_values[check], len(outcome.check_p_values)
        in_group = outcome.p_any or 0.0
        if check != attempt.worst_check:
            in_group = max(in_group, p_value * n_checks)
        adjusted = min(in_group * self.n_groups * n_models, 1.0)
        n_checks *= self.n_groups * n_models
        return Step(check, attempt.worst_group, p_value, adjusted, n_checks, adjusted <= self.alpha)

    def _fit(self, model: Model, samples: Samples, check: str) -> Attempt | None:
        fits = {}
        for group, sample in samples.items():
            try:
                fits[group] = fit_family(sample, model)
            except InputError:  # such as an effect that the family cannot take
                return None
            if fits[group].status != "ok":
                return None
        return Attempt(fits, {}, check)

    def _test(self, attempt: Attempt, *, final: bool = False) -> Attempt | None:
        """To steer the search, a large-sample calibration stands in for slow refits."""
        like, asked, outcomes, is_rough = self.like, self.settings.calibration, {}, False
        for group, fit in attempt.fits.items():
            assert fit.sample is not None
            steering = [asked] if final else ["model"]
            try:
                gram = gram_for(fit.sample, fit, steering, like.kernel, like.score, like.bandwidth)
                calibration = automatic_choice(gram) if asked == "auto" else asked
                if calibration == "refit" and not final and not is_irregular(gram):
                    calibration, is_rough = large_sample_choice(gram), True
                settings = replace(self.settings, calibration=calibration)
                outcomes[group] = calibrate(gram, settings, threads=self.threads)
            except InputError:  # the calibration that was asked for does not exist for this model
                return None
            if outcomes[group].status != "ok":
                return None
        return replace(attempt, outcomes=outcomes, is_rough=is_rough)

    def _fit_each(self, models: Mapping[Model, str], samples: Samples) -> Iterable[Attempt]:
        for model, check in list(models.items())[: MOST_MODELS - self.tried]:
            found = self._fit(model, samples, check)
            self.tried += 1
            if found:
                self.fitted += 1
            report_progress(self.tried, MOST_MODELS)
            if found and not found.is_thin:
                yield found
            elif not found and check == LAW:
                self.hopeless.append((model.name, model.options))

    def _models(
        self, now: Attempt, checks: list[str], samples: Samples, bold: bool
    ) -> dict[Model, str]:
        """Each change, with the check that it is for."""
        sample, models = samples[now.worst_group], dict[Model, str]()
        for check in checks:
            aspect = aspect_of(check, sample)
            pairs = product(aspect.covariates, samples.values())
            if any(decides_focus(column, self.focus, rows) for column, rows in pairs):
                continue
            for model in candidates(now.fit, sample, aspect, bold, self.focus):
                if check != LAW or (model.name, model.options) not in self.hopeless:
                    models.setdefault(model, check)
        return models

    def _gains(self, attempt: Attempt, now: Attempt) -> bool:
        for group, before in now.fits.items():
            fit = attempt.fits[group]
            if loses_effect(fit, before, self.focus) or has_thin_period(fit, before):
                return False
        return attempt.basis != now.basis or attempt.aic < now.aic - LEAST_GAIN

    def _ranked(
        self, now: Attempt, models: Mapping[Model, str], samples: Samples
    ) -> Iterator[Attempt]:
        """Those that gain on `now`, the best first. A curve that turns back without support gives
        way to forms that level off there."""

        def rank(attempt: Attempt) -> tuple[bool, float]:
            if attempt.basis[1:] != now.basis[1:]:
                return attempt.fit.family != now.fit.family, 0.0  # the same family first
            warned = (len(f.warnings) > len(now.fits[g].warnings) for g, f in attempt.fits.items())
            return any(warned), attempt.cost

        part = _ranking_rows(samples, now)
        if part is not samples and not self._fit(now.fit.model, part, now.check):
            part = samples  # as when a rare level has no event there
        found = sorted(self._fit_each(models, part), key=rank)
        if part is not samples:
            again = (self._fit(each.fit.model, samples, each.check) for each in found[:_FINALISTS])
            found = sorted((each for each in again if each and not each.is_thin), key=rank)
        group, levelled = now.worst_group, set()
        while found:
            if not self._gains(best := found.pop(0), now):
                continue
            if not (limits := unsupported_turn(best.fits[group], now.fit)):
                yield best
            elif aspect_of(best.check, samples[group]).kind == FORM and best.check not in levelled:
                levelled.add(best.check)
                level = dict.fromkeys(level_beyond(now.fit, samples[group], limits), best.check)
                found = sorted([*found, *self._fit_each(level, samples)], key=rank)

    def _finalists(self, now: Attempt, ranked: Iterable[Attempt]) -> Iterator[Attempt]:
        """A check that is not established gets one try."""
        spent = set()
        for attempt in ranked:
            if attempt.check not in spent:
                yield attempt
            if not self._fails_adjusted(now, attempt.check):
                spent.add(attempt.check)

    def _fails_adjusted(self, now: Attempt, check: str) -> bool:
        return check == now.worst_check or self.evidence(now, check).is_established

    def _best(self, now: Attempt, models: Mapping[Model, str], samples: Samples) -> Attempt | None:
        """The best change that gains on `now`, tested. One whose AIC cannot be compared with it
        must pass its check instead. One for a check that may be chance must clear the worst."""
        finalists = islice(self._finalists(now, self._ranked(now, models, samples)), _FINALISTS)
        for tested in filter(None, map(self._test, finalists)):
            worst = tested.outcomes[now.worst_group].check_p_values.get(now.worst_check, 1.0)
            if not self._fails_adjusted(now, tested.check) and worst <= self.alpha:
                continue
            if tested.basis == now.basis or not tested.fails(tested.check, self.alpha):
                return tested
        return None

    def _logarithm(self, now: Attempt, curve: Attempt, samples: Samples) -> Attempt | None:
        """In place of a change to a curve, if it passes the check and is not far behind."""
        sample = samples[now.worst_group]
        kind, columns, _ = aspect_of(curve.check, sample)
        if kind != FORM or all(e.covariate not in columns for e in curved_effects(curve.fit)):
            return None
        models = [m for m in with_logarithm(now.fit, sample, *columns) if m != curve.fit.model]
        for found in filter(None, (self._fit(model, samples, curve.check) for model in models)):
            is_close = found.cost < curve.cost + _FOR_LOGARITHM and not found.is_thin
            tested = self._test(found) if is_close and self._gains(found, now) else None
            if tested and not tested.fails(curve.check, self.alpha):
                return tested
        return None

    def _step(self, now: Attempt, samples: Samples) -> Attempt | None:
        # One flaw can fail several checks, so the worst need not be the cause.
        (worst, _), *others = ranked_checks(now.outcome)
        checks = [worst, *(name for name, p in others if p <= self.alpha / 2)][:_MOST_CHECKS]
        plain = self._best(now, self._models(now, checks, samples, bold=False), samples)
        plain = plain and (self._logarithm(now, plain, samples) or plain)
        if plain and not plain.fails(plain.check, self.alpha):
            return plain
        models = self._models(now, [plain.check] if plain else checks, samples, bold=True)
        if plain and not now.fit.has_distribution:  # more periods come before another family
            models = {m: check for m, check in models.items() if m.name == now.fit.family}
        bold = self._best(now, models, samples)
        if not (plain and bold):
            return plain or bold
        return bold if bold.basis != plain.basis or bold.cost < plain.cost else plain

    def _with_focus(self, start: Attempt, samples: Samples) -> list[Attempt]:
        """The step that gives the focus a term, if it lacks one and can have it."""
        sample = samples[start.worst_group]
        if self.focus is None or not start.lacks(self.focus):
            return []
        models = dict.fromkeys(with_effect_of(start.fit, sample, self.focus), FOR_FOCUS)
        found = (each for each in self._fit_each(models, samples) if not each.lacks(self.focus))
        return list(filter(None, map(self._test, found)))

    def respecify(self, start: Attempt, samples: Samples) -> tuple[list[Attempt], int]:
        """Each step that was taken, and how many other models were fitted on the way."""
        before = self.fitted
        self.hopeless.clear()
        steps = self._with_focus(start, samples)
        for _ in range(MOST_STEPS):
            if steps and not steps[-1].rejected_in(self.alpha):
                break
            if not (found := self._step([start, *steps][-1], samples)):
                break
            steps.append(found)
        while steps and steps[-1].is_rough:
            steps[-1:] = filter(None, [self._test(steps[-1], final=True)])
        return steps, self.fitted - before
