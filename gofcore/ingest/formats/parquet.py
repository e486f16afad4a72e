"""Parquet files."""

import io

import pyarrow
import pyarrow.parquet

from gofcore.core.errors import InputError
from gofcore.core.records import Ints
from gofcore.ingest.columns import Column, as_column
from gofcore.ingest.formats.frames import Frame, read_columns
from gofcore.ingest.request import Request
from gofcore.ingest.table import Table


def read_parquet(content: bytes, request: Request, source: str) -> Table:
    def column(index: int, rows: Ints | slice) -> Column:
        name = header[index]
        values = file.read([name], use_threads=False).column(0)
        values = values if isinstance(rows, slice) else values.take(rows)
        if pyarrow.types.is_float32(values.type):  # 0.1 is meant, not 0.10000000149
            values = values.cast(pyarrow.string()).cast(pyarrow.float64())
        return as_column(name, values, source)

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        header = file.schema_arrow.names
        return read_columns(Frame(header, file.metadata.num_rows, column), request, source)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(
            f"{source} cannot be read as a Parquet file ({error}). Save it again, or as CSV."
        ) from None
    finally:
        pyarrow.default_memory_pool().release_unused()  # or it keeps all that decoding took
