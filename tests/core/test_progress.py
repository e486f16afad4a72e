"""Long work shows a line in a terminal and a notebook, and nothing in a log."""

import io
import sys
import threading

import pytest

from gofcore.core import progress


class Log(io.StringIO):
    def __init__(self):
        super().__init__()
        self.has_share = threading.Event()

    def write(self, text):
        written = super().write(text)
        if "%" in text:
            self.has_share.set()
        return written


class Terminal(Log):
    def isatty(self):
        return True


class Cell(Log):
    __module__ = "ipykernel.iostream"


def work(monkeypatch, stream, quiet_seconds, patience):
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", quiet_seconds)
    with progress.working_on("outer\x1b"), progress.working_on("inner"):
        progress.report_progress(1, 4)
        stream.has_share.wait(patience)
    return stream.getvalue()


@pytest.mark.parametrize("stream", [Terminal, Cell])
def test_a_watcher_sees_the_tasks_and_the_share(monkeypatch, stream):
    assert "outer: inner 25%" in work(monkeypatch, stream(), 0, 60)


def test_a_log_and_quick_work_stay_quiet(monkeypatch):
    assert work(monkeypatch, Log(), 0, 0.3) == ""
    assert work(monkeypatch, Terminal(), 60, 0) == ""


def test_an_error_ends_the_line(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    threads = threading.active_count()
    with pytest.raises(KeyError), progress.working_on("failing"):
        raise KeyError
    assert threading.active_count() <= threads
