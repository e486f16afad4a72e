"""Run one job in this process, and leave its log and its manifest.

To repeat a job by hand: `python -m gofcore.pipeline.execute MANIFEST FINGERPRINT THREADS LOG`.
"""

import json
import os
import resource
import sys
import time
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from gofcore.core.errors import InputError
from gofcore.families.files import allow_files, expect_files
from gofcore.pipeline import paths
from gofcore.pipeline.job import Job, stage_module

# Libraries read these when they load.
ENVIRONMENT = {
    # Threaded BLAS sums in another order, and results must not depend on the cores.
    **{f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMEXPR")},
    "VECLIB_MAXIMUM_THREADS": "1",
    # Artifacts are written once and renamed, and many cluster file systems have no locks.
    "HDF5_USE_FILE_LOCKING": "FALSE",
}


class Task(NamedTuple):
    """`results` is the folder that stands for results/."""

    job: Job
    threads: int
    log: str
    results: str = paths.RESULTS


def _peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def perform(task: Task) -> tuple[int, str | None]:
    """The exit status, and why the job failed if it did."""
    job, started, status = task.job, time.perf_counter(), 1
    paths.move_results(task.results)
    manifest = Path(paths.located(paths.manifest_of(job.output)))
    try:
        manifest.unlink(missing_ok=True)  # it must never vouch for another job's output
        expect_files(job.sources)
        allow_files({"family": [f"{path}:" for path in job.sources]})
        message = import_module(stage_module(job.stage)).run(job, task.threads)
        manifest.parent.mkdir(parents=True, exist_ok=True)
        manifest.write_bytes(job.text.encode())  # one cut short matches no job
        status = 0
    except InputError as error:
        message, status = str(error), 2
    except OSError as error:
        message = f"{error}. Check the free disk space and the permissions."
    except Exception:
        message = traceback.format_exc()
    cost = f"{time.perf_counter() - started:.2f} s, peak memory {_peak_megabytes():.0f} MB"
    entry = f"{job.stage}: {paths.located(job.output)}\n{message}\n{cost}\n"
    with suppress(OSError):  # on a full disk, the console has the message
        Path(task.log).write_text(entry, encoding="utf-8", errors="backslashreplace")
    return status, message if status else None


def main(manifest_file: str, fingerprint: str, threads: str, log: str) -> int:
    os.environ.update(ENVIRONMENT)
    job = Job(**json.loads(Path(manifest_file).read_text(encoding="utf-8")))
    status, failure = (
        perform(Task(job, int(threads), log))
        if job.fingerprint == fingerprint
        else (2, f"{manifest_file} holds another job, with the fingerprint {job.fingerprint}.")
    )
    if status:
        print(f"\ngofcore could not make {job.output}:\n{failure}\n", file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
