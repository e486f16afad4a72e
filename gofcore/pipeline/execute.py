"""What every rule runs: `python -m gofcore.pipeline.execute JOB_FILE FINGERPRINT THREADS LOG`."""

import json
import os
import resource
import sys
import time
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from gofcore.errors import InputError
from gofcore.pipeline.job import Job

_BLAS_THREADS = ("OMP", "OPENBLAS", "MKL")


def _peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def main(job_file: str, fingerprint: str, threads: str, log: str) -> int:
    # Threaded BLAS sums in another order, and results must not depend on the cores.
    os.environ.update({f"{name}_NUM_THREADS": "1" for name in _BLAS_THREADS})
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    started, status = time.perf_counter(), 1
    job = Job(**json.loads(Path(job_file).read_text(encoding="utf-8")))
    try:
        if job.fingerprint != fingerprint:
            raise InputError("The config, data or code changed during this run. Run it again.")
        message = import_module(f"gofcore.pipeline.stages.{job.stage}").run(job, int(threads))
        status = 0
    except InputError as error:
        message, status = str(error), 2
    except OSError as error:
        message = f"{error}. Check the free disk space and the permissions."
    except Exception:
        message = traceback.format_exc()
    if status:
        print(f"\ngofcore could not make {job.output}:\n{message}\n", file=sys.stderr)
    cost = f"{time.perf_counter() - started:.2f} s, peak memory {_peak_megabytes():.0f} MB"
    with suppress(OSError):  # on a full disk, the console has the message
        Path(log).write_text(f"{job.stage}: {job.output}\n{message}\n{cost}\n", encoding="utf-8")
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
