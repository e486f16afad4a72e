"""A line on what is being done, once a call has taken a while: in a terminal or a notebook."""

import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

_QUIET_SECONDS, _TICK_SECONDS = 2.0, 0.2


@dataclass
class _Line:
    """`steps` are the tasks under way, the outermost first. `percent` is of the innermost."""

    steps: list[str] = field(default_factory=list)
    percent: str = ""
    finished: threading.Event = field(default_factory=threading.Event)

    def show_until_finished(self) -> None:
        started = time.monotonic()
        if self.finished.wait(_QUIET_SECONDS):
            return
        from tqdm import tqdm  # slow to import

        columns, lines = shutil.get_terminal_size()  # tqdm shows nothing at an unknown size
        with tqdm(ncols=columns, nrows=lines, bar_format="{desc}", leave=False) as bar:
            while not self.finished.is_set():
                clock = tqdm.format_interval(time.monotonic() - started)
                words = f"{clock} {': '.join(self.steps)}{self.percent}"
                bar.set_description_str("".join(filter(str.isprintable, words)))
                self.finished.wait(_TICK_SECONDS)


_line: ContextVar[_Line | None] = ContextVar("line", default=None)


def _is_watched() -> bool:
    """A log is neither a terminal nor a notebook's cell."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or getattr(sys.stderr, "isatty", bool)()


@contextmanager
def working_on(task: str) -> Iterator[None]:
    """Also a decorator. The outermost task owns the line, and inner ones add to it."""
    if (line := _line.get()) is not None:
        line.steps.append(task)
        try:
            yield
        finally:
            line.steps.pop()
            line.percent = ""
    elif _is_watched():
        token = _line.set(line := _Line([task]))
        ticker = threading.Thread(target=line.show_until_finished, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            line.finished.set()
            ticker.join()
            _line.reset(token)
    else:
        yield


def report_progress(done: int, total: int) -> None:
    if line := _line.get():
        line.percent = f" {done / total:.0%}"
