"""Text on a terminal, and progress that is shown only once the work has taken a while."""

import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 1.0


def print_any(text: str) -> None:
    """Some terminals lack ± and β, or a name's script."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))


@contextmanager
def terminal_progress() -> Iterator[Callable[[str], None]]:
    """Yields a function that says what is being done. A clock ticks beside it."""
    if not sys.stderr.isatty():
        yield lambda activity: None
        return
    from tqdm import tqdm

    finished = threading.Event()
    columns, lines = shutil.get_terminal_size()  # tqdm shows nothing on a terminal of unknown size
    with tqdm(
        ncols=columns,
        nrows=lines,
        bar_format="{elapsed} {desc}",
        delay=_QUIET_SECONDS,
        leave=False,
        miniters=0,
    ) as line:

        def tick() -> None:
            while not finished.wait(0.2):
                line.update(0)

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield lambda activity: line.set_description_str(activity, refresh=False)
        finally:
            finished.set()
            ticker.join()
