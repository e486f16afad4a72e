"""Read a million rows: python benchmarks/reading.py [PYTHON]

PYTHON is the interpreter of another installation of gofcore, with which this one takes turns.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import print_row, seconds, use_one_thread
from samples import columns

ROWS, ROUNDS = 1_000_000, 3
TIMED = """
import sys, time
from gofcore import read_sample
start = time.process_time()
read_sample(sys.argv[1], **{roles})
print(time.process_time() - start)
"""


def tables() -> dict[str, tuple[pd.DataFrame, dict[str, str]]]:
    rng = np.random.default_rng(0)
    right = pd.DataFrame(columns("right-censored", ROWS)).astype({"event": int}).round(6)
    onset = np.datetime64("2025-01-01") + rng.integers(365, size=ROWS)
    value = right["time"].round(3)
    return {
        "time and event": (right, {}),
        "the same, with 3 unused columns": (
            right.assign(id=range(ROWS), age=rng.integers(90, size=ROWS), sex="F"),
            {},
        ),
        "intervals with empty ends": (
            pd.DataFrame(columns("interval-censored", ROWS)).round(6).replace(np.inf, np.nan),
            {},
        ),
        "non-detects as <0.3": (
            pd.DataFrame({"time": value.astype(str).where(value >= 0.3, "<0.3")}),
            {},
        ),
        "two dates": (
            pd.DataFrame({"onset": onset, "time": onset + rng.poisson(3, ROWS)}),
            {"origin": "onset"},
        ),
    }


def cpu_time(python: str, path: Path, roles: dict[str, str]) -> float | None:
    """None if that installation refuses the file."""
    own = python == sys.executable
    done = subprocess.run(
        [python, "-c", TIMED.format(roles=roles), path],
        cwd=path.parent,
        env={key: value for key, value in os.environ.items() if own or key != "PYTHONPATH"},
        capture_output=True,
        check=own,
    )
    return None if done.returncode else float(done.stdout)


def main() -> None:
    use_one_thread()
    pythons = [sys.executable, *sys.argv[1:2]]
    print_row("a million rows of CSV", *["CPU time", "the other"][: len(pythons)], header=True)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        for name, (table, roles) in tables().items():
            table.to_csv(path, index=False)
            rounds = [[cpu_time(python, path, roles) for python in pythons] for _ in range(ROUNDS)]
            cells = [
                "refused" if None in own else seconds(statistics.median(own))
                for own in zip(*rounds, strict=True)
            ]
            print_row(name, *cells)


if __name__ == "__main__":
    main()
