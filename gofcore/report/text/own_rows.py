"""What to say where models have `covariates` of their own, and so may have other rows."""

from collections.abc import Iterable, Sequence

from gofcore.core.formatting import clipped, series
from gofcore.core.observations import Observations
from gofcore.diagnostics.result_record import ResultRecord
from gofcore.report.text.group_words import group_name, tested_parts

_ROWS_LISTED, _GROUPS_LISTED = 10, 5
OTHER_ROWS = "These models use different rows, which may itself make their answers differ."
Named = Sequence[tuple[str, ResultRecord]]


def _dropped(sample: Observations) -> tuple[int, ...]:
    return tuple(sample.dropped_in_all_groups.tolist())


def rows_differ(samples: Iterable[Observations]) -> bool:
    by_covariates = {frozenset(sample.levels): sample for sample in samples}
    return len(by_covariates) > 1 and len(set(map(_dropped, by_covariates.values()))) > 1


def _joined(names: Iterable[str]) -> str:
    return clipped(series(names), 300)


def _left_out(rows: Sequence[int], row_word: str) -> str:
    if not rows:
        return "no row is left out"
    listed = ", ".join(map(str, rows[:_ROWS_LISTED]))
    if len(rows) > _ROWS_LISTED:
        listed += f" and {len(rows) - _ROWS_LISTED:,} more"
    return f"{len(rows):,} row(s) are left out ({row_word} {listed})"


def _absent_groups(named: Named) -> list[str]:
    tested = {(name, result.group) for name, result in named}
    names, said = dict.fromkeys(name for name, _ in named), []
    for label, sample in {result.group: result.sample for _, result in named}.items():
        if absent := [name for name in names if (name, label) not in tested]:
            said.append(f"No row of {group_name(sample, label)} is left for {_joined(absent)}.")
    if len(said) > _GROUPS_LISTED:
        said[_GROUPS_LISTED:] = [f"The like holds for {len(said) - _GROUPS_LISTED:,} more."]
    return said


def row_remarks(sample: Observations, named: Named) -> list[str]:
    """Empty if every model has the rows of `sample`, which was read with all the covariates."""
    if not rows_differ([sample, *(result.sample for _, result in named)]):
        return []
    names: dict[tuple[int, ...], list[str]] = {}
    for name, result in dict(named).items():
        names.setdefault(_dropped(result.sample), []).append(name)
    said = ["A missing or invalid covariate costs a row only in the models that list it."]
    said += [
        f"For {_joined(own)}, {_left_out(rows, sample.row_word)}." for rows, own in names.items()
    ]
    if len(names) > 1:
        said.append("Models on different rows cannot be compared by AIC or log-likelihood.")
    return said + _absent_groups(named)


def methods_sentences(sample: Observations, results: Iterable[ResultRecord]) -> list[str]:
    """`sample` is the one that the paragraph describes."""
    by_list: dict[tuple[str, ...], dict[str | None, Observations]] = {}
    for result in results:
        if set(result.sample.levels) != set(sample.levels):
            by_list.setdefault(tuple(result.sample.levels), {})[result.group] = result.sample
    if not by_list:
        return []
    said = ["A model with its own list of covariates was checked against those alone."]
    for names, groups in by_list.items():
        if (dropped := _dropped(next(iter(groups.values())))) == _dropped(sample):
            continue
        which = f"only {', '.join(names)}" if names else "no covariates"
        facts = f"{len(dropped):,} row(s) were" if dropped else "no row was"
        facts += " left out as invalid"
        if not sample.group_labels:
            facts += f", so that n = {groups[None].n:,}, with {groups[None].n_events:,} events"
        elif len(groups) != len(sample.group_labels):
            facts += f", and there were {len(groups)} {tested_parts(sample)}"
        said.append(f"With {which}, {facts}.")
    return said
