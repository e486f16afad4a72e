"""Array types and field descriptions shared by the frozen records."""

from dataclasses import field
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Texts: TypeAlias = np.ndarray[Any, Any]

Status: TypeAlias = Literal["ok", "no_mle", "outside_support", "not_testable", "failed"]


def array(long_name: str, *dimensions: str, **options: Any) -> Any:
    """A dataclass field that holds an array, with its meaning and the names of its axes."""
    metadata = {"long_name": long_name, "dimensions": dimensions}
    return field(metadata=metadata, repr=False, **options)


def inline() -> Any:
    """A dataclass field that holds a record, whose fields are stored as if they were its own."""
    return field(metadata={"inline": True}, repr=False)


def transient() -> Any:
    """A dataclass field that lives in memory only, and is None in a stored record."""
    return field(metadata={"transient": True}, repr=False, default=None)
