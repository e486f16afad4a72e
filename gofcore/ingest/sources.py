"""What a sample keeps of its source, to read it again with fewer covariates."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path
from typing import Any

from gofcore.core.errors import InputError
from gofcore.ingest.formats.files import file_content, read_file
from gofcore.ingest.options import Options
from gofcore.ingest.request import Request
from gofcore.ingest.table import Table, sampled_rows


@dataclass(frozen=True)
class FileSource:
    path: Path
    request: Request
    name: str
    checksum: str

    def table(self, covariates: Sequence[str], options: Options) -> Table:
        if self.path.is_file() and sha256(file_content(self.path)).hexdigest() == self.checksum:
            request = replace(self.request, covariates=tuple(covariates))
            return replace(read_file(self.path, request, options), source=self.name)
        raise InputError(
            f"{self.name} has changed or gone since it was read, and a model with `covariates` of "
            "its own reads it again. Make the sample anew, from a file that stays."
        )


@dataclass(frozen=True)
class MemorySource:
    """The columns of a data frame, which has a `header`, or arrays. They are copies, so the user's
    later changes do not reach them."""

    columns: Table
    header: tuple[str, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        """A saved result holds no column that the user did not name."""
        return vars(self) | {"columns": replace(self.columns, unused=[])}

    def table(self, covariates: Sequence[str], options: Options) -> Table:
        table = unshared(self.columns)
        by_name = {column.name: column for column in table.covariates}
        table.covariates = [by_name[name] for name in covariates]
        used = {column.name for column in (*table.roles.values(), *table.covariates, *table.by)}
        if self.header:
            rows = sampled_rows(0, len(table))
            table.unused += [c.take(rows) for name, c in by_name.items() if name not in used]
            table.unused.sort(key=lambda column: self.header.index(column.name))
        return table


def unshared(table: Table) -> Table:
    """With lists of its own, as reading adds to them. The cells are never changed."""
    lists = {name: copy(v) for name, v in vars(table).items() if isinstance(v, list | dict)}
    return replace(table, **lists)  # type: ignore[arg-type]
