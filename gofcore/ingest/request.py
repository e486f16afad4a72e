"""Which columns the user asked for, and where they stand in a header."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gofcore.core.errors import InputError
from gofcore.core.records import Ints
from gofcore.ingest.options import FLAG_ROLES, LIMIT_ROLES, ROLES, TIME_ROLES
from gofcore.ingest.parsing.numbers import is_time_like
from gofcore.ingest.parsing.spellings import is_non_detect, normalise
from gofcore.ingest.table import Column, Table, shared_column


def names_among(entries: Sequence[str], header: Sequence[str]) -> list[str]:
    """Commas part the names in an entry, but for those within a name that the header has.

    >>> names_among(["Age, years,sex", "a,b"], ["Age, years", "sex"])
    ['Age, years', 'sex', 'a,b']
    """
    present, names = set(map(normalise, header)), []
    for entry in entries:
        pieces, found = entry.split(","), []
        while pieces:
            joined = (",".join(pieces[:end]) for end in range(len(pieces), 0, -1))
            found.append(next((name for name in joined if normalise(name) in present), pieces[0]))
            pieces = pieces[found[-1].count(",") + 1 :]
        names += found if present & set(map(normalise, found)) else [entry]
    return names


@dataclass(frozen=True)
class Request:
    """With no time among the `roles`, the columns that bear the roles' names are used.

    A role that can be shared may have a number or a date. A column of that name comes first.
    """

    roles: Mapping[str, Any]
    covariates: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    has_date_format: bool = False

    def _may_be_shared(self, role: str) -> bool:
        value = self.roles.get(role, "")
        if not ROLES[role].shareable:
            return False
        if not isinstance(value, str):
            return True
        spelled_as_stated = self.has_date_format and any(map(str.isdigit, value))
        return spelled_as_stated or (is_time_like(value.strip()) and not is_non_detect(value))

    @property
    def _of_roles(self) -> list[str]:
        return [str(name) for role, name in self.roles.items() if not self._may_be_shared(role)]

    @property
    def names(self) -> list[str]:
        """What the header must spell, though it may join some with commas."""
        listed = (name for entry in (*self.covariates, *self.by) for name in entry.split(","))
        return [*self._of_roles, *listed]

    @property
    def time_is_named(self) -> bool:
        return any(role in self.roles for role in TIME_ROLES)

    def _listed_in(self, header: Sequence[str]) -> list[str]:
        return names_among([*self.covariates, *self.by], header)

    def _roles_in(self, header: Sequence[str]) -> dict[str, str]:
        present = set(map(normalise, header))
        named = {
            role: str(name)
            for role, name in self.roles.items()
            if normalise(str(name)) in present or not self._may_be_shared(role)
        }
        if self.time_is_named:
            return named
        taken = {*self.roles, *map(normalise, [*named.values(), *self._listed_in(header)])}
        if {"censored", "cause"} & set(self.roles):
            taken.add("event")
        return {
            role: role for role in ROLES if ROLES[role].by_name and role in present - taken
        } | named

    def matches(self, header: Sequence[str]) -> int:
        """How many of the wanted names the header has."""
        wanted = [*self._roles_in(header).values(), *self._listed_in(header)]
        return len(set(map(normalise, wanted)) & set(map(normalise, header)))

    def is_met_by(self, header: Sequence[str]) -> bool:
        wanted = set(map(normalise, [*self._of_roles, *self._listed_in(header)]))
        return bool(self.time_columns(header)) and wanted <= set(map(normalise, header))

    def time_columns(self, header: Sequence[str]) -> list[int]:
        roles = self._roles_in(header)
        wanted = {normalise(roles[role]) for role in TIME_ROLES if role in roles}
        return [index for index, name in enumerate(header) if normalise(name) in wanted]

    def locate(self, header: Sequence[str], source: str) -> "Selection":
        roles, listed = self._roles_in(header), self._listed_in(header)
        listing = ", ".join(repr(name[:40]) for name in header[:60])
        if not any(role in roles for role in TIME_ROLES):
            raise InputError(
                f"{source} has no column named time, inspection, lower or upper. Its header "
                f"reads: {listing}. Say which column plays which role, as in "
                "`columns: {time: days}` or --time days."
            )

        def index_of(name: str) -> int:
            found = [index for index, cell in enumerate(header) if cell == name]
            if len(found) != 1 or name not in [*map(str, self.roles.values()), *listed]:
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

        return Selection(
            self,
            tuple(header),
            {role: index_of(name) for role, name in roles.items()},
            [index_of(name) for name in names_among(self.covariates, header)],
            [index_of(name) for name in names_among(self.by, header)],
        )


@dataclass(frozen=True)
class Selection:
    request: Request
    header: tuple[str, ...]
    roles: dict[str, int]
    covariates: list[int]
    by: list[int]

    @property
    def indices(self) -> list[int]:
        return sorted({*self.roles.values(), *self.covariates, *self.by})

    @property
    def unused(self) -> list[int]:
        return sorted(set(range(len(self.header))) - set(self.indices))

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
            time_is_named=self.request.time_is_named,
        )
        for role, value in self.request.roles.items():
            if role not in self.roles:
                table.roles[role] = shared_column(role, value, len(row_numbers))
            elif ROLES[role].shareable and str(value).replace(".", "").isdigit():
                table.notes.append(f"The {role} {value} is the column of that name, not a number.")
        _take_apart(table)
        return table


def _take_apart(table: Table) -> None:
    """A column that holds several roles takes them all."""
    others = [column for role, column in table.roles.items() if role != "time"]
    for column in (*others, *table.covariates, *table.by):
        if column.parts:
            raise InputError(
                f"{table.source}: {column.name!r} is a Surv object, so give it as `time`."
            )
    if "time" not in table.roles or not table.roles["time"].parts:
        return
    whole = table.roles.pop("time")
    own = {*FLAG_ROLES, *(LIMIT_ROLES[:2] if "entry" in whole.parts else ())}
    if (clash := own & set(table.roles)) and table.time_is_named:
        raise InputError(
            f"{table.source}: {whole.name!r} is a Surv object, which holds its own "
            f"`{min(clash)}`. Remove that role."
        )
    table.roles = {role: c for role, c in table.roles.items() if role not in own}
    table.roles.update(whole.parts)
    table.censoring = whole.censoring
