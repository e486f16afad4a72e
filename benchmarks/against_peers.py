"""gofcore beside its peers. Run by `make bench`.

Name parts (peers, processes) as arguments to run only those.
"""

import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measuring import command, isolated, medians, print_row, seconds, use_one_thread
from samples import columns

import gofcore
from gofcore.bootstrap.multiplier_bootstrap import multiplier_draws
from gofcore.bootstrap.multipliers import MultiplierStream
from gofcore.gram.build import build_gram
from gofcore.pipeline.job import Job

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


def against_lifelines():
    from lifelines import WeibullFitter

    time, status = np.loadtxt(LUNG, delimiter=",", skiprows=1, usecols=(0, 1)).T
    ours = whole_test({"time": time, "event": status == 2})
    return medians(ours, lambda: WeibullFitter().fit(time, status == 2), rounds=31)


def bootstrap_of(design, n):
    sample = gofcore.Sample(**columns(design, n))
    gram = build_gram(sample, gofcore.fit(sample, "weibull"), by_rows=True).factored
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


def two_threads_against_one():
    draw = bootstrap_of("LTRC", 10**6)[2]
    return medians(partial(draw, threads=2), draw, rounds=3)


def report(work, ours, theirs, *more):
    ratio = ours / theirs
    shown = f"{ratio:.2f}" if ratio > 0.1 else f"1/{1 / ratio:.0f}"
    print_row(work, seconds(ours), seconds(theirs), shown, *more)


def peers():
    print_row("work", "gofcore", "other", "ratio", "peak of both", header=True)
    for work, contest in (
        ("complete, n = 1,000; other: `scipy.stats.goodness_of_fit`", against_scipy),
        ("lung data, n = 228; other: lifelines' fit", against_lifelines),
        ("bootstrap, double truncation, n = 5,000; other: dense product", against_dense),
        ("`adaptive`, LTRC, n = 100,000; other: `cvm`", adaptive_against_cvm),
        ("bootstrap, LTRC, n = 10⁶, two threads; other: one", two_threads_against_one),
    ):
        times, peak = isolated(contest)
        report(work, *times, f"{peak:,.0f} MB")


def processes():
    print_row("whole process", "gofcore", "imports alone", "ratio", header=True)
    python, program = sys.executable, Path(sys.executable).with_name("gofcore")
    ours = command([program, "test", LUNG, "--event", "status", "--event-value", "2"])
    baseline = command([python, "-c", "import pandas, scipy.optimize"])
    report("`gofcore test`, three families", *medians(ours, baseline, rounds=5))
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
            report(f"a {job.stage} job", *medians(ours, baseline, rounds=5))


if __name__ == "__main__":
    use_one_thread()
    for part in (peers, processes):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
