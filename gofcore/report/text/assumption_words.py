"""Each assumption's p-value, in words that are true of the model."""

from typing import NamedTuple

from gofcore.core.formatting import format_p, shortened
from gofcore.diagnostics.result_record import ResultRecord
from gofcore.diagnostics.verdicts import aspect_of, checks_by_kind
from gofcore.fitting.joint_tests import is_by_period
from gofcore.fitting.record import FitRecord
from gofcore.models.contract.aspects import FORM, INTERACTION, LAW, TIME

_CLAIMS = {FORM: "the form of each effect", INTERACTION: "no missing interaction"}
_BY_EFFECT = {"ph": "proportional hazards", "po": "proportional odds"}


class AssumptionRow(NamedTuple):
    kind: str
    claim: str
    p_value: str

    @property
    def in_brief(self) -> str:
        """With the claim only if the kind's name does not tell it."""
        claim = "" if self.claim == _CLAIMS.get(self.kind) else f" ({self.claim})"
        return f"{self.kind}{claim} {self.p_value}"


def _claim_in_time(fit: FitRecord) -> str:
    if not fit.coefficients:
        return "no effect that changes with time"
    if any(map(is_by_period, fit.coefficient_terms)):
        return "proportional hazards within the model's periods"
    if fit.ancillary or not fit.ratio_name:
        return "effects that run over time as modelled"
    claim = _BY_EFFECT.get(str(fit.effect), f"a constant {fit.ratio_name}")
    if fit.family == "cure":
        return f"{claim} among those not cured"
    return claim


def _claim(kind: str, fit: FitRecord) -> str:
    if not fit.is_estimated:
        return "calibration along the risk and any covariates"
    if kind == TIME:
        return _claim_in_time(fit)
    return _CLAIMS.get(kind, "no pattern in the residuals")


def assumption_rows(result: ResultRecord, alpha: float) -> list[AssumptionRow]:
    return [
        AssumptionRow(kind, _claim(kind, result.fit), format_p(p_value, alpha))
        for kind, (p_value, _) in result.assumptions.items()
    ]


def _left_out(result: ResultRecord, checks: list[str]) -> list[str]:
    """The covariates of these checks that are in no term. Strata have no such checks."""
    fit = result.fit
    if not fit.is_estimated or fit.old_dialect:
        return []
    used = {name for term in fit.coefficient_terms for name in term.covariates}
    checked = (name for check in checks for name in aspect_of(check, result.sample).covariates)
    return [name for name in dict.fromkeys(checked) if name not in used]


def assumption_notes(result: ResultRecord, alpha: float) -> list[str]:
    """How to read them beside the verdict."""
    found, checks, notes = result.assumptions, checks_by_kind(result, result.sample), []
    small = [kind for kind, check in found.items() if check.p_value <= alpha]
    if small and not result.rejected(alpha):
        among = "checks" if result.p_holm is None else f"checks and {result.sample.group_word}s"
        notes.append(
            f"Taken alone, {' and '.join(small)} would fail at {alpha:g}. The verdict allows for "
            f"all the {among}, among which chance can give a p-value this small. It is evidence "
            "against that assumption if you set out to test just that."
        )
    elif small and result.worst_check == LAW:
        notes.append("The check law fails worst, and a wrong law alone can fail the assumptions.")
    if small and (names := _left_out(result, checks.get(TIME, []))):
        notes.append(
            f"These p-values also cover {shortened(', '.join(names), 120)}, for which the model "
            "has no coefficient."
        )
    if missing := [kind for kind in checks if kind not in found]:
        notes.append(
            f"The release that stored this result gave no joint p-value for {', '.join(missing)}. "
            "Test the model again to get it."
        )
    return notes
