"""A small project in a folder, and the real workflow run on it."""

import os
import subprocess
import sys
import time

import pandas as pd
import yaml
from datasets import ROOT, columns, table
from launcher import Launch

# As a user's would be. Without cached bytecode, every job would compile its imports anew.
ENVIRONMENT = {
    key: value
    for key, value in os.environ.items()
    if not key.endswith(("_NUM_THREADS", "DONTWRITEBYTECODE"))
}
EXAMPLES = yaml.safe_load((ROOT / "config/config.yaml").read_text())["datasets"]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Project:
    """Two datasets, `a` (right-censored) and `b` (doubly truncated), and one family."""

    def __init__(self, folder):
        self.folder, self.results, self.code = folder, folder / "results", ROOT
        self.environment = dict(ENVIRONMENT)
        folder.mkdir(parents=True, exist_ok=True)
        self.config = {
            "families": ["weibull"],
            "bootstrap": {"draws": 199},
            "datasets": {"a": {"path": "a.csv"}, "b": {"path": "b.csv"}},
        }
        self.save("a.csv", columns("right"))
        self.save("b.csv", columns("double"))

    def save(self, name, roles):
        pd.DataFrame(roles).to_csv(self.folder / name, index=False)

    def command(self, *options, cores=2):
        config = self.folder / "mine.yaml"
        config.write_text(yaml.safe_dump(self.config, sort_keys=False))
        workflow = ["--snakefile", str(self.code / "Snakefile"), "--configfile", config.name]
        return ["snakemake", *workflow, "--cores", str(cores), *options]

    def launch(self, *command, stderr=None):
        return Launch(command, self.folder, self.environment, stderr)

    def start(self, *options, cores=2):
        return self.launch(*self.command(*options, cores=cores))

    def attempt(self, *options, cores=2, wrapper=()):
        if not wrapper:
            return self.start(*options, cores=cores).finish()
        command = [*wrapper, sys.executable, "-m", *self.command(*options, cores=cores)]
        return subprocess.run(
            command, cwd=self.folder, env=self.environment, capture_output=True, text=True
        )

    def outputs(self):
        """The date of each artifact, page and table."""
        return {
            str(path.relative_to(self.results)): path.stat().st_mtime_ns
            for path in self.results.rglob("*")
            if path.suffix in (".nc", ".html", ".csv")
        }

    def run(self, *options, cores=2):
        """Run to success, and give the outputs that were written."""
        before, done = self.outputs(), self.attempt(*options, cores=cores)
        assert done.returncode == 0, done.stderr
        return {name for name, date in self.outputs().items() if before.get(name) != date}

    def summary(self):
        return table(self.results / "summary.csv")
