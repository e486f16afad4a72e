"""The errors that users are meant to see."""

from collections.abc import Collection


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause, with a hint."""


class InvalidRowsError(InputError):
    """Rows that are impossible or incomplete."""


class ArtifactError(InputError):
    """A stored artifact that is damaged, or was written by a newer release."""


def require_choice(setting: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {setting} {value!r}. Choose one of: {', '.join(choices)}.")
