"""Write beside the target and then rename, so that a final name never holds a partial file."""

import glob
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gofcore.pipeline.paths import located


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def replacing(target: str | Path) -> Iterator[Path]:
    """A scratch path for a file or folder, which becomes `target` if the block succeeds."""
    target = Path(located(str(target)))
    target.parent.mkdir(parents=True, exist_ok=True)
    for leftover in target.parent.glob(f".{glob.escape(target.name)}.*.partial"):
        remove(leftover)  # from a run that was killed
    scratch = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        yield scratch
        for file in scratch.iterdir() if scratch.is_dir() else [scratch]:
            with file.open("rb+") as handle:
                os.fsync(handle.fileno())  # a full disk may only show now
        if target.is_dir():
            remove(target)
        os.replace(scratch, target)
    finally:
        remove(scratch)


def write_text(target: str | Path, text: str) -> None:
    with replacing(target) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
