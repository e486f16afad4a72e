"""Which columns the user asked for, and where they stand in a header."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gofcore.errors import InputError
from gofcore.reading.table import Column, Table
from gofcore.records import Ints

ROLES = (
    "time",
    "event",
    "entry",
    "trunc_lower",
    "trunc_upper",
    "inspection",
    "lower",
    "upper",
    "count",
    "cluster",
    "weight",
)
# A column called weight is usually a body weight.
_TAKEN_BY_NAME = tuple(role for role in ROLES if role not in ("cluster", "weight"))
TIME_ROLES = ("time", "inspection", "lower", "upper")
_LIKE_AN_EVENT = re.compile(r"cens|suspen|status|event|^(delta|dead|death|died|fail\w*|observed)$")


def normalise(name: str) -> str:
    """Letter case, stray spaces and invisible marks do not tell names apart."""
    name = unicodedata.normalize("NFKC", name).replace("\ufeff", "").replace("\u200b", "")
    return "_".join(name.strip().strip("\"'").casefold().split())


@dataclass(frozen=True)
class Request:
    """With no `roles`, the columns that bear the roles' names are used."""

    roles: dict[str, str]
    covariates: tuple[str, ...] = ()
    by: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        return [*self.roles.values(), *self.covariates, *self.by]

    def _roles_in(self, header: Sequence[str]) -> dict[str, str]:
        present = set(map(normalise, header))
        if any(role in self.roles for role in TIME_ROLES):
            return self.roles
        taken = set(map(normalise, self.names))
        return {role: role for role in _TAKEN_BY_NAME if role in present - taken} | self.roles

    def matches(self, header: Sequence[str]) -> int:
        """How many of the wanted names the header has."""
        wanted = [*self._roles_in(header).values(), *self.covariates, *self.by]
        return len(set(map(normalise, wanted)) & set(map(normalise, header)))

    def is_met_by(self, header: Sequence[str]) -> bool:
        return bool(self.time_columns(header)) and set(map(normalise, self.names)) <= set(
            map(normalise, header)
        )

    def time_columns(self, header: Sequence[str]) -> list[int]:
        roles = self._roles_in(header)
        wanted = {normalise(roles[role]) for role in TIME_ROLES if role in roles}
        return [index for index, name in enumerate(header) if normalise(name) in wanted]

    def locate(self, header: Sequence[str], source: str) -> "Selection":
        roles = self._roles_in(header)
        listing = ", ".join(repr(name[:40]) for name in header[:60])
        if not any(role in roles for role in TIME_ROLES):
            raise InputError(
                f"{source} has no column named time, inspection, lower or upper. Its header "
                f"reads: {listing}. Say which column plays which role, as in "
                "`columns: {time: days}` or --time days."
            )

        def index_of(name: str) -> int:
            found = [index for index, cell in enumerate(header) if cell == name]
            if len(found) != 1 or name not in self.names:
                found = [i for i, cell in enumerate(header) if normalise(cell) == normalise(name)]
            if not found:
                raise InputError(
                    f"{source} has no column {name!r}. Its header reads: {listing}. Correct the "
                    "name; if the header looks garbled, set `delimiter` or `encoding`."
                )
            if len(found) > 1:
                places = " and ".join(str(index + 1) for index in found)
                raise InputError(f"{source}: columns {places} are all named {name!r}. Rename one.")
            return found[0]

        selection = Selection(
            tuple(header),
            {role: index_of(name) for role, name in roles.items()},
            [index_of(name) for name in self.covariates],
            [index_of(name) for name in self.by],
        )
        doubts = selection.likely_events()
        if doubts and "time" not in self.roles:
            raise InputError(
                f"{source} has a column {doubts[0]!r}, which may mark censored rows. If so, name "
                f"it as `event` (--event {doubts[0]}), with `event_value` for the code of an "
                "event. If every time is an event, name the `time` column (--time) to say so."
            )
        return selection


@dataclass(frozen=True)
class Selection:
    header: tuple[str, ...]
    roles: dict[str, int]
    covariates: list[int]
    by: list[int]

    @property
    def indices(self) -> list[int]:
        return sorted({*self.roles.values(), *self.covariates, *self.by})

    def _unused(self) -> list[str]:
        return [name for index, name in enumerate(self.header) if index not in self.indices]

    def likely_events(self) -> list[str]:
        if "event" in self.roles or "time" not in self.roles:
            return []
        return [name for name in self._unused() if _LIKE_AN_EVENT.search(normalise(name))]

    def table(
        self, source: str, row_word: str, row_numbers: Ints, column: Callable[[int], Column]
    ) -> Table:
        columns = {index: column(index) for index in self.indices}
        table = Table(
            source,
            row_word,
            row_numbers,
            {role: columns[index] for role, index in self.roles.items()},
            [columns[index] for index in self.covariates],
            [columns[index] for index in self.by],
        )
        unused_roles = set(_TAKEN_BY_NAME) - set(self.roles) - set(TIME_ROLES)
        ignored = [name for name in self._unused() if normalise(name) in unused_roles]
        for name in dict.fromkeys(ignored + self.likely_events()):
            table.warnings.append(
                f"The column {name!r} was given no role and is ignored. If it marks censoring, "
                "truncation or counts, the result is wrong until you name it."
            )
        return table
