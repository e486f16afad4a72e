"""Names for models that are short, and still tell those of one list apart."""

from collections import Counter
from collections.abc import Sequence

from gofcore.core.formatting import shortened
from gofcore.fitting.record import FitRecord
from gofcore.models.formula.term_lists import split_outside
from gofcore.models.model import model_label

_SHORT_FORMULA = 24


def full_label(fit: FitRecord) -> str:
    held = ", ".join(f"{name} = {value:g}" for name, value in fit.fixed.items())
    return fit.label + (f" with {held}" if held else "")


def distinct(labels: Sequence[str]) -> list[str]:
    seen: Counter[str] = Counter()
    numbered = []
    for label in labels:
        seen[label] += 1
        numbered.append(label + (f" #{seen[label]}" if seen[label] > 1 else ""))
    return numbered


def short_labels(fits: Sequence[FitRecord]) -> list[str]:
    """In a long formula or list of covariates, "…" stands for what all the models share."""

    def terms(fit: FitRecord) -> list[str]:
        if fit.formula is None:
            return list(fit.sample.levels) if fit.sample else []
        return split_outside(fit.formula, "+")[::2]

    shared = set.intersection(*(set(terms(fit)) for fit in fits)) if fits else set()
    lists = [set(fit.covariates) for fit in fits if fit.covariates]
    in_all_lists = set.intersection(*lists) if len(set(map(frozenset, lists))) > 1 else set()
    labels = []
    for fit in fits:
        formula = fit.formula
        if formula and len(formula) > _SHORT_FORMULA and shared:
            formula = " + ".join(["…", *(term for term in terms(fit) if term not in shared)])
        listed = fit.covariates
        if listed and len(", ".join(listed)) > _SHORT_FORMULA and in_all_lists:
            listed = ("…", *(name for name in listed if name not in in_all_lists))
        label = model_label(fit.family, formula, fit.effect, fit.ancillary, fit.options, listed)
        if fit.source and len({each.source for each in fits if each.source}) > 1:
            label = f"{label} ({fit.source})"
        labels.append(shortened(label + full_label(fit).removeprefix(fit.label)))
    return labels
