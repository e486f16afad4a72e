"""The search: change as little as makes the failed checks pass.

Each step takes the plain change that gains most for its parameters, and a bold one only if that
leaves its check failing. The steps end as soon as the model is not rejected. A part of the rows
may rank the changes, but each step is fitted and tested on all.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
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
from gofcore.diagnostics.advice.candidates import candidates
from gofcore.diagnostics.verdicts import aspect_of, ranked_checks
from gofcore.fitting.parametric.estimate import fit_family
from gofcore.fitting.record import FitRecord
from gofcore.models.contract.aspects import LAW
from gofcore.models.formula.term_lists import strata_in, terms_of
from gofcore.models.model import TIES, Model

# The bound on the work. Beyond four changes, a reader no longer knows the model for their own.
MOST_STEPS, MOST_MODELS, _MOST_CHECKS = 4, 100, 3
# Changes are ranked on so many rows, or on enough for so many events, and in so many groups.
_RANKING_ROWS, _RANKING_EVENTS, _RANKING_GROUPS = 10_000, 1000, 6
_FINALISTS = 3  # of that ranking, which are then fitted to all rows
LEAST_GAIN = 2.0  # in AIC; by custom, closer models are as good as each other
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
    def basis(self) -> Any:
        """AICs compare only where this is equal. Without a whole distribution, the likelihood is
        that of the order of the events, which depends on the strata and the rule for ties."""
        fit, sample = self.fit, self.fit.sample
        assert sample is not None
        if fit.has_distribution:
            return frozenset(self.fits), fit.discrete
        strata = {
            name for term in terms_of(fit.formula, sample) for name in strata_in(term, sample)
        }
        return frozenset(self.fits), strata, fit.options.get("ties", TIES[0])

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


class Respecifier:
    """Its searches share one bound on the work. They test as `like` was tested."""

    def __init__(self, like: Outcome, settings: Settings, alpha: float, threads: int) -> None:
        self.like, self.settings, self.alpha, self.threads = like, settings, alpha, threads
        self.tried = self.fitted = 0
        self.hopeless: list[Any] = []  # families with no MLE, which is slow to find out again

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

    def _best(
        self, now: Attempt, checks: list[str], samples: Samples, bold: bool
    ) -> Attempt | None:
        """The best change that gains on `now`, tested. One whose AIC cannot be compared with it
        must pass its check instead."""
        sample, models = samples[now.worst_group], dict[Model, str]()
        for check in checks:
            for model in candidates(now.fit, sample, aspect_of(check, sample), bold):
                if check != LAW or (model.name, model.options) not in self.hopeless:
                    models.setdefault(model, check)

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
        gaining = [a for a in found if a.basis != now.basis or a.aic < now.aic - LEAST_GAIN]
        for tested in filter(None, map(self._test, gaining[:_FINALISTS])):
            if tested.basis == now.basis or not tested.fails(tested.check, self.alpha):
                return tested
        return None

    def _step(self, now: Attempt, samples: Samples) -> Attempt | None:
        # One flaw can fail several checks, so the worst need not be the cause.
        (worst, _), *others = ranked_checks(now.outcome)
        checks = [worst, *(name for name, p in others if p <= self.alpha / 2)][:_MOST_CHECKS]
        plain = self._best(now, checks, samples, bold=False)
        if plain and not plain.fails(plain.check, self.alpha):
            return plain
        bold = self._best(now, [plain.check] if plain else checks, samples, bold=True)
        if not (plain and bold):
            return plain or bold
        return bold if bold.basis != plain.basis or bold.cost < plain.cost else plain

    def respecify(self, start: Attempt, samples: Samples) -> tuple[list[Attempt], int]:
        """Each step that was taken, and how many other models were fitted on the way."""
        steps, now, before = list[Attempt](), start, self.fitted
        self.hopeless.clear()
        while len(steps) < MOST_STEPS and (found := self._step(now, samples)):
            steps.append(now := found)
            if not now.rejected_in(self.alpha):
                break
        while steps and steps[-1].is_rough:
            steps[-1:] = filter(None, [self._test(steps[-1], final=True)])
        return steps, self.fitted - before
