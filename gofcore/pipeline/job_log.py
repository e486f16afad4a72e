"""What a job says in its log of each group."""

from collections.abc import Iterable, Mapping, Sequence


def listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())


def status_line(status: str, *details: str) -> str:
    said = "; ".join(filter(None, details))
    return f"{status}: {said}" if said else status


def lines_by_group(labels: Sequence[str], lines: Iterable[str]) -> str:
    if labels:
        lines = (f"{label!r}, {line}" for label, line in zip(labels, lines, strict=True))
    return "\n".join(lines)
