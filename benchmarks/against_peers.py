"""gofcore beside its peers, and against its own speed targets. Run by `make bench`.

Name parts (peers, scaling, processes) as arguments to run only those.
"""

import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measuring import command, isolated, medians, print_row, seconds, use_one_thread
from samples import DESIGNS, columns

import gofcore
from gofcore.inference.multiplier_bootstrap import multiplier_draws
from gofcore.inference.multipliers import MultiplierStream
from gofcore.pipeline.job import Job
from gofcore.statistic.gram import build_gram

LUNG = Path(__file__).parents[1] / "data" / "lung.csv"


def whole_test(roles, **options):
    """From raw arrays, as the peers start."""
    return lambda: gofcore.gof_test(gofcore.Sample(**roles), "weibull", threads=1, **options)


def against_scipy():
    from scipy import stats

    roles = columns("complete", 1000)
    options = {"known_params": {"loc": 0}, "statistic": "cvm", "n_mc_samples": 999, "rng": 0}
    peer = partial(stats.goodness_of_fit, stats.weibull_min, roles["time"], **options)
    return *medians(whole_test(roles), rounds=31, warm_ups=3), *medians(peer, rounds=3)


def against_lifelines(n):
    from lifelines import WeibullFitter

    roles = columns("LTRC", n)
    if n == 228:
        time, status = np.loadtxt(LUNG, delimiter=",", skiprows=1, usecols=(0, 1)).T
        roles = {"time": time, "event": status == 2}

    def peer():
        WeibullFitter().fit(roles["time"], roles["event"], entry=roles.get("entry"))

    return medians(whole_test(roles), peer, rounds=51 if n == 228 else 9)


def bootstrap_of(design, n):
    sample = gofcore.Sample(**columns(design, n))
    gram = build_gram(sample, gofcore.fit(sample, "weibull")).factored
    stream = MultiplierStream.of("mammen", sample.count, 0)
    return gram, stream, partial(multiplier_draws, gram, stream, 999)


def against_dense():
    """The dense side gets its matrix and its multipliers for free."""
    gram, stream, ours = bootstrap_of("double truncation", 5000)
    matrix = gram.dense()[0]
    omega = np.hstack([stream.values(block) for block in stream.blocks(999)])[:, :999]

    def dense():
        return np.einsum("id,id->d", matrix @ omega, omega) / gram.n

    np.testing.assert_allclose(ours()[0], dense(), rtol=1e-8)
    return medians(ours, dense, rounds=9)


def adaptive_against_cvm():
    roles = columns("LTRC", 100_000)
    return medians(whole_test(roles, kernel="adaptive"), whole_test(roles), rounds=5)


def wide_test_against_its_fit():
    rng = np.random.default_rng(0)
    x, end = rng.normal(size=(50_000, 50)), rng.exponential(2.5, 50_000)
    time = rng.weibull(1.5, 50_000) * np.exp(x @ np.full(50, 0.05))
    sample = gofcore.Sample(time=np.minimum(time, end), event=time <= end, covariates=x)
    test = partial(gofcore.gof_test, sample, "weibull", threads=1)
    return medians(test, partial(gofcore.fit, sample, "weibull"), rounds=5)


def two_threads_against_one():
    draw = bootstrap_of("LTRC", 10**6)[2]
    return medians(partial(draw, threads=2), draw, rounds=9)


def report(work, ours, theirs, target, memory=""):
    """`target` is the largest ratio allowed."""
    ratio = ours / theirs
    shown = [f"{r:.2f}" if r > 0.1 else f"1/{1 / r:.0f}" for r in (ratio, target)]
    print_row(
        work, seconds(ours), seconds(theirs), *shown, "yes" if ratio <= target else "**no**", memory
    )


def peers():
    print_row("work", "gofcore", "other", "ratio", "target", "met", "peak of both", header=True)
    for work, target, *call in (
        ("complete, n = 1,000; other: `scipy.stats.goodness_of_fit`", 1 / 200, against_scipy),
        ("lung data, n = 228; other: lifelines' fit", 1 / 4, against_lifelines, 228),
        ("LTRC, n = 100,000; other: lifelines' fit", 2, against_lifelines, 100_000),
        ("bootstrap, double truncation, n = 5,000; other: dense product", 1 / 50, against_dense),
        ("`adaptive`, LTRC, n = 100,000; other: `cvm`", 4, adaptive_against_cvm),
        (
            "50 covariates and their checks, n = 50,000; other: the fit",
            8,
            wide_test_against_its_fit,
        ),
        ("bootstrap, LTRC, n = 10⁶, two threads; other: one", 1 / 1.6, two_threads_against_one),
    ):
        times, peak = isolated(*call)
        report(work, *times, target, f"{peak:.0f} MB")


def two_sizes(design):
    return medians(*(whole_test(columns(design, n)) for n in (10**5, 10**6)), rounds=5)


def many_draws(design):
    return medians(whole_test(columns(design, 10**6), draws=9999), rounds=1, warm_ups=0)


def scaling():
    print_row(
        "design", "n = 10⁵", "n = 10⁶", "ratio", "peak", "with 9,999 draws", "peak", header=True
    )
    for design in DESIGNS:
        (small, large), peak = isolated(two_sizes, design)
        (long,), long_peak = isolated(many_draws, design)
        cells = seconds(small), seconds(large), f"{large / small:.1f}", f"{peak:.0f} MB"
        print_row(design, *cells, seconds(long), f"{long_peak:.0f} MB")


def processes():
    print_row(
        "whole process", "gofcore", "imports alone", "ratio", "target", "met", "", header=True
    )
    python, program = sys.executable, Path(sys.executable).with_name("gofcore")
    ours = command([program, "test", LUNG, "--event", "status", "--event-value", "2"])
    baseline = command([python, "-c", "import pandas, scipy.optimize"])
    report("`gofcore test`, three families", *medians(ours, baseline, rounds=9), 1.3)
    with tempfile.TemporaryDirectory() as folder:
        command([program, "init", folder])()
        command([program, "run", "results/lung/report.html", "--cores", "2"], folder)()
        baseline = command([python, "-c", "import xarray, netCDF4, scipy.special"])
        for name in ("fit", "cvm/gram", "cvm/bootstrap"):
            file = Path(folder, f"results/.jobs/lung/weibull/{name}.nc.json")
            job = Job(**json.loads(file.read_text()))
            ours = command(
                [python, "-m", "gofcore.pipeline.execute", file, job.fingerprint, "1", "log"],
                folder,
            )
            report(f"a {job.stage} job", *medians(ours, baseline, rounds=9), 1.3)


if __name__ == "__main__":
    use_one_thread()
    for part in (peers, scaling, processes):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
