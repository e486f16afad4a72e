"""What to call the parts of a sample: groups, competing causes, or the causes within groups."""

from gofcore.core.formatting import shortened
from gofcore.core.observations import Observations


def group_word(sample: Observations, label: str | None = None, *, plural: bool = False) -> str:
    """`sample` is the whole, or else the part with this `label`."""
    if sample.own_cause is not None:
        words = ["cause"] if label == sample.own_cause else ["group", "cause"]
    elif sample.cause_labels:
        words = ["cause"] if sample.group_labels == sample.cause_labels else ["group", "cause"]
    else:
        words = ["group"]
    return " and ".join(f"{word}s" if plural else word for word in words)


def tested_parts(sample: Observations) -> str:
    return "cause-specific hazards" if sample.cause_labels else "groups"


def by_value(part: Observations, label: str | None) -> str | None:
    """The part's value of `by`, if it has one."""
    if label is None or label == part.own_cause:
        return None
    return label if part.own_cause is None else label.removesuffix(f", {part.own_cause}")


def group_name(part: Observations, label: str | None) -> str:
    """As "group north", "cause wear" or "group north, cause wear". Empty for a whole sample."""
    names = {"group": by_value(part, label), "cause": part.own_cause}
    return ", ".join(
        f"{word} {shortened(name)}" for word, name in names.items() if name is not None
    )
