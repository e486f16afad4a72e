"""Results as a table for the terminal."""

from gofcore.observations import Observations
from gofcore.presentation.wording import format_estimates, format_p
from gofcore.result import Result


def results_table(sample: Observations, results: list[Result]) -> str:
    columns: dict[str, list[str]] = {
        "group": [r.group or "" for r in results],
        "family": [r.family for r in results],
        "kernel": [r.kernel for r in results],
        "status": [r.status for r in results],
        "AIC": ["" if r.fit.aic is None else f"{r.fit.aic:.2f}" for r in results],
        "statistic": ["" if r.statistic is None else f"{r.statistic:.6g}" for r in results],
        "calibration": [r.calibration if r.status == "ok" else "" for r in results],
        "p_value": [format_p(r.p_value) for r in results],
        "p_holm": [format_p(r.p_holm) for r in results],
        "p_multiplier": [format_p(r.p_multiplier) for r in results],
        "parameters": [", ".join(format_estimates(r.fit)) for r in results],
    }
    padded = [
        [cell.ljust(max(map(len, [title, *cells]))) for cell in (title, *cells)]
        for title, cells in columns.items()
        if any(cells)
    ]
    remarks = [
        f"{r.family}{'' if r.group is None else f' in group {r.group}'}: {r.message}"
        for r in results
        if r.message
    ]
    remarks += [f"Warning: {warning}" for r in results for warning in r.warnings]
    remarks += [
        f"Left out {sample.row_word} {number}: {reason}"
        for number, reason in zip(sample.dropped_rows, sample.dropped_reasons, strict=True)
    ]
    if len({r.kernel for r in results}) > 1:
        remarks.append(
            "Do not pick the smallest p-value over kernels; --kernel adaptive does so validly."
        )
    return "\n".join(
        [
            f"{sample.source}: {sample.describe()}",
            *sample.notes,
            "",
            *("  ".join(row).rstrip() for row in zip(*padded, strict=True)),
            "",
            *dict.fromkeys(remarks),
            "A small p_value is evidence against a family; a large one does not prove it right.",
        ]
    )
