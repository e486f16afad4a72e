"""What large samples cost, in CPU time and memory. Run by `make bench`.

Name parts (against_fits, ten_million, designs) as arguments to run only those.
"""

import re
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from flexible_families import cure_sample, lifelines_fit, surpyval_fit
from measuring import isolated, medians, print_row, seconds, use_one_thread
from samples import DESIGNS, columns
from workflow_scale import run_once

import gofcore

cpu_times = partial(medians, clock=time.process_time)


def whole_test(roles, family="weibull"):
    """From raw arrays, as the peers start."""
    return lambda: gofcore.gof_test(gofcore.Sample(**roles), family, threads=1)


def regression(rows, covariates):
    rng = np.random.default_rng(0)
    x, end = rng.normal(size=(rows, covariates)), rng.exponential(2.5, rows)
    times = rng.weibull(1.5, rows) * np.exp(x @ np.full(covariates, 0.05))
    sample = gofcore.Sample(time=np.minimum(times, end), event=times <= end, covariates=x)
    test = partial(gofcore.gof_test, sample, "weibull", threads=1)
    return cpu_times(test, partial(gofcore.fit, sample, "weibull"), rounds=3)


def ltrc():
    from lifelines import WeibullFitter
    from surpyval import Weibull

    roles = columns("LTRC", 100_000)
    times, event, entry = roles["time"], roles["event"], roles["entry"]
    peers = (
        lambda: WeibullFitter().fit(times, event, entry=entry),
        lambda: Weibull.fit(times, 1 - event, tl=entry),
    )
    return cpu_times(whole_test(roles), *peers, rounds=7)


def cure():
    warnings.simplefilter("ignore")
    roles = cure_sample(100_000)
    peers = (partial(peer, "cure", *roles.values()) for peer in (lifelines_fit, surpyval_fit))
    model = gofcore.Model("cure", options={"base": "weibull"})
    return cpu_times(whole_test(roles, model), *peers, rounds=7)


def against_fits():
    print_row("whole test", "time", "against", "its time", "ratio", "peak", header=True)
    peers = ["lifelines' fit", "SurPyval's fit"]
    for work, others, *call in (
        ("10⁶ rows, 10 covariates", ["its own fit"], regression, 10**6, 10),
        ("50,000 rows, 50 covariates", ["its own fit"], regression, 50_000, 50),
        ("10⁵ LTRC rows", peers, ltrc),
        ("10⁵ rows, cure model", peers, cure),
    ):
        (ours, *theirs), peak = isolated(*call)
        quickest, name = min(zip(theirs, others, strict=True))
        ratio = f"{ours / quickest:.2f}"
        print_row(work, seconds(ours), name, seconds(quickest), ratio, f"{peak:,.0f} MB")


def from_arrays(file):
    """The arrays are held throughout, and count towards the peak."""
    return cpu_times(whole_test(dict(np.load(file))), rounds=1, warm_ups=0)[0]


def write_files(folder, rows):
    roles = columns("right-censored", rows)
    np.savez(folder / "rows.npz", **roles)
    pd.DataFrame(roles).to_parquet(folder / "rows.parquet")


def ten_million(rows=10**7):
    print_row(f"{rows:,} right-censored rows", "time", "peak", "file", header=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        isolated(write_files, folder, rows)  # a child would inherit this process's peak
        taken, peak = isolated(from_arrays, folder / "rows.npz")
        print_row("`Sample` and `gof_test`, from arrays", seconds(taken), f"{peak:,.0f} MB", "")
        run_once(folder, {"families": ["weibull"], "datasets": {"rows": {"path": "rows.parquet"}}})
        for log in sorted((folder / "logs").rglob("*.log"), key=lambda each: each.stat().st_mtime):
            pattern = r"(?s)^(\w+): (\S+).*\n([\d.]+ s), peak memory (\d+) MB"
            for stage, output, taken, peak in re.findall(pattern, log.read_text()):
                size = f"{(folder / output).stat().st_size / 1e6:,.2f} MB"
                print_row(f"{stage} job, from Parquet", taken, f"{int(peak):,} MB", size)


def two_sizes(design):
    return cpu_times(*(whole_test(columns(design, n)) for n in (10**5, 10**6)), rounds=2)


def designs():
    print_row("design", "n = 10⁵", "n = 10⁶", "peak", header=True)
    for design in DESIGNS:
        times, peak = isolated(two_sizes, design)
        print_row(design, *map(seconds, times), f"{peak:,.0f} MB")


if __name__ == "__main__":
    use_one_thread()
    for part in (against_fits, ten_million, designs):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
