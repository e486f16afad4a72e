"""Each job in a process of its own, forked from a server that has done the imports.

The server runs no job, so nothing passes from one job to the next. It ends, and takes its jobs
along, when the process that started it does. The fork server of `multiprocessing` would not do:
it is shared with a parent workflow, and runs the `snakemake` script again in every child.
"""

import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import sysconfig
import threading
import weakref
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection, Pipe, wait
from multiprocessing.reduction import recv_handle, send_handle
from pathlib import Path
from typing import Any

from gofcore.pipeline.execute import ENVIRONMENT, Task, perform
from gofcore.pipeline.job import stage_module

# Slow imports that stages put off. Once a job has needed one, the server keeps it for the next.
_KEPT_ONCE_USED = (
    "matplotlib.backends.backend_svg",
    "numba",
    "pandas",
    "pyarrow.parquet",
    "pyreadstat",
    "rdata",
    "scipy.interpolate",
    "scipy.optimize",
    "scipy.stats",
)
_SECONDS_TO_TIDY_UP = 2


def _start_server() -> tuple[subprocess.Popen[bytes], Connection]:
    """It runs this interpreter and this copy of gofcore, whatever is on PATH."""
    environment = os.environ | ENVIRONMENT
    if (home := str(Path(__file__).parents[2])) != sysconfig.get_path("purelib"):
        search_path = filter(None, [home, os.environ.get("PYTHONPATH")])
        environment["PYTHONPATH"] = os.pathsep.join(search_path)
    ours, theirs = Pipe()
    with theirs:
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
            stdin=subprocess.DEVNULL,
            env=environment,
            pass_fds=[theirs.fileno()],
        )
    return server, ours


def _stop_server(server: subprocess.Popen[bytes], requests: Connection) -> None:
    requests.close()
    server.wait()


class Workers:
    """Any number of threads may call `run` at once. The first call starts the server."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._server: tuple[subprocess.Popen[bytes], Connection] | None = None

    def _connect(self) -> Connection:
        with self._lock:
            if self._server is None or self._server[0].poll() is not None:
                self._server = _start_server()
                weakref.finalize(self, _stop_server, *self._server)
            server, requests = self._server
            ours, theirs = Pipe()
            with theirs:
                send_handle(requests, theirs.fileno(), server.pid)
            return ours

    def run(self, task: Task) -> str | None:
        """Why the job failed, or None if it did not."""
        try:
            with self._connect() as line:
                line.send(task)
                return line.recv()
        except (EOFError, ConnectionError):
            return "Its process was stopped."


def _work(task: Task, line: Connection, used: Connection) -> None:
    gc.enable()
    with suppress(KeyboardInterrupt):
        failure = perform(task)[1]
        used.send([name for name in _KEPT_ONCE_USED if name in sys.modules])
        with suppress(ConnectionError):  # the run has ended
            line.send(failure)


def _cause_of_death(exit_code: int) -> str:
    if exit_code >= 0:
        return "Its process was stopped."
    hint = " It may have run out of memory." if exit_code == -signal.SIGKILL else ""
    return f"Its process died of signal {-exit_code} ({signal.strsignal(-exit_code)}).{hint}"


def _serve(requests: Connection) -> None:
    used, report_used = Pipe(duplex=False)
    running: dict[Any, tuple[Any, Connection]] = {}
    wanted: set[str] = set()
    try:
        while True:
            ready = wait([requests, used, *running])
            for sentinel in running.keys() & ready:
                process, line = running.pop(sentinel)
                process.join()
                with line, suppress(ConnectionError):  # heard only if the job did not answer
                    line.send(_cause_of_death(process.exitcode))
                process.close()
            if used in ready:
                wanted.update(used.recv())
            if requests in ready:
                line = Connection(recv_handle(requests))
                task = line.recv()
                for name in (stage_module(task.job.stage), *wanted):
                    with suppress(Exception):  # the job meets it again, and reports it
                        import_module(name)
                gc.freeze()  # or each job's collector would copy all the shared memory
                process = multiprocessing.get_context("fork").Process(
                    target=_work, args=(task, line, report_used)
                )
                process.start()
                running[process.sentinel] = process, line
    except KeyboardInterrupt:  # the jobs got it too
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        for process, _ in running.values():
            process.join(_SECONDS_TO_TIDY_UP / len(running))
    except (EOFError, ConnectionError):
        pass
    finally:
        for process, _ in running.values():
            process.kill()
            process.join()


if __name__ == "__main__":
    gc.disable()  # the server does little but import, which leaves little garbage
    _serve(Connection(int(sys.argv[1])))
    os._exit(0)  # unloading the libraries would only delay the end of the run
