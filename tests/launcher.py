"""A command in a process of its own, forked from one that has imported Snakemake.

That saves over a second a run. gofcore is not imported here, so each run loads the copy it names.
"""

import multiprocessing
import os
import sys
import tempfile
from importlib import import_module
from multiprocessing import forkserver
from subprocess import CompletedProcess
from unittest import mock

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["preloaded"])
_PROGRAMS = {"snakemake": "snakemake.cli", "gofcore": "gofcore.cli.main"}


def _start_fork_server():
    """It is not told this process's search path, and must find `preloaded`."""
    folders = filter(None, [os.path.dirname(__file__), os.environ.get("PYTHONPATH")])
    with mock.patch.dict(os.environ, PYTHONPATH=os.pathsep.join(folders)):
        forkserver.ensure_running()


def _become(command, folder, environment, streams):
    os.setsid()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, name in enumerate(streams, 1):
        os.dup2(os.open(name, os.O_WRONLY), descriptor)
    sys.argv = command
    sys.exit(import_module(_PROGRAMS[command[0]]).main())


class Launch:
    """`pid` is also that of the command's process group and session."""

    def __init__(self, command, folder, environment, stderr=None):
        self.command = list(map(str, command))
        self._streams = [tempfile.NamedTemporaryFile("r") for _ in range(2)]  # noqa: SIM115
        names = self._streams[0].name, stderr or self._streams[1].name
        self._process = _CONTEXT.Process(
            target=_become, args=(self.command, folder, environment, names)
        )
        _start_fork_server()
        self._process.start()
        self.pid, self.is_running = self._process.pid, self._process.is_alive

    def finish(self):
        self._process.join()
        with self._streams[0] as out, self._streams[1] as error:
            return CompletedProcess(self.command, self._process.exitcode, out.read(), error.read())
