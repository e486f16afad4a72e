"""Notes and warnings that other code acts on. It goes by their code, never by their wording."""

from typing import Self

TIES = "ties"  # times tie with each other, or with their limits
OTHER_CAUSES = "other causes"  # several codes were read as censored
FEW_INFORMING_ROWS = "few witnesses"  # a part of the distribution rests on a handful of rows
OUTSIDE_WINDOWS = "outside windows"
SHARED_VALUE = "shared {role}"  # one value was given for all rows


class Note(str):
    """Text with a code. To users it is a plain string."""

    code: str

    def __new__(cls, text: str, code: str = "") -> Self:
        note = super().__new__(cls, text)
        note.code = code
        return note


def code_of_note(text: str) -> str:
    return text.code if isinstance(text, Note) else ""
