import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest
from datasets import ROOT

from gofcore.cli.main import main

LUNG = [str(ROOT / "data/lung.csv"), "--event", "status"]


def test_the_table_says_what_was_read(capsys):
    assert main(["test", *LUNG, "--event-value", "2"]) == 0
    text = capsys.readouterr().out
    assert "right-censored, n = 228: 165 events, 63 censored" in text
    assert "0.0255067" in next(line for line in text.splitlines() if line.startswith("weibull"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["test", *LUNG], "--event-value"),
        (["test", "absent.csv"], "absent.csv cannot be read"),
        (["test", *LUNG, "--family", "uniform"], "support"),
        (["test", *LUNG, "--draws", "999999999"], "limit"),
        (["test", *LUNG, "--bandwidth", "0.1"], "needs --kernel"),
        (["init", str(ROOT)], "overwrites nothing"),
        (["run"], "gofcore init"),
    ],
)
def test_bad_input_ends_with_status_2(arguments, message, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    out, error = capsys.readouterr()
    assert message in error and not out


@pytest.mark.slow
def test_a_small_test_imports_nothing_slow():
    arguments = ["test", *LUNG, "--event-value", "2", "--kernel", "adaptive", "--draws", "50000"]
    code = (
        f"import sys; from gofcore.cli.main import main; main({arguments!r}); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "scipy.special" in loaded
    assert not {"numba", "pandas", "matplotlib", "scipy.stats", "scipy.optimize", "xarray"} & set(
        loaded
    )


@pytest.mark.slow
def test_progress_shows_on_a_terminal():
    arguments = ["test", *LUNG, "--event-value", "2", "--draws", "10000000", "--family", "weibull"]
    screen, terminal = pty.openpty()
    process = subprocess.Popen([sys.executable, "-m", "gofcore", *arguments], stderr=terminal)
    os.close(terminal)
    shown = b""
    with suppress(OSError):  # the terminal closes if the process ends
        while b"%" not in shown and (more := os.read(screen, 1000)):
            shown += more
    process.kill()
    process.wait()
    os.close(screen)
    assert b"weibull (1 of 1): testing" in shown
