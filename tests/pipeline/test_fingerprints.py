"""Which stages an edit of the source reruns."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from datasets import ROOT
from projects import ENVIRONMENT

from gofcore.families.registry import STRUCTURES
from gofcore.pipeline.bundle import SCHEMA
from gofcore.pipeline.config import load_config
from gofcore.pipeline.paths import OUTPUT_OF_STAGE
from gofcore.pipeline.planning.fingerprints import stage_files
from gofcore.pipeline.planning.plan import Plan

WRITERS = {"report", "index", "summary", "answer_table", "tabulate"}
OWN = """
import gofcore
own = gofcore.make_family("own", cumulative_hazard=lambda t, rate: rate * t, starts={"rate": 1})
"""
RUN_JOBS = """
import json, sys
from gofcore.families.files import allow_files
from gofcore.pipeline.job import Job
from gofcore.pipeline.stages import fit, ingest

for job in [Job(**json.loads(text)) for text in json.load(sys.stdin)]:
    allow_files(job.settings)
    print({"ingest": ingest, "fit": fit}[job.stage].run(job, 1), file=sys.stderr)
for name, module in sys.modules.items():
    if name.partition(".")[0] == "gofcore":
        print(module.__file__)
"""


@pytest.mark.parametrize("stage", sorted(set(OUTPUT_OF_STAGE) - WRITERS))
def test_editing_a_sentence_of_the_report_reruns_no_computation(stage):
    def wording(stage):
        files = (file.relative_to(ROOT / "gofcore") for file in stage_files(stage))
        return [file for file in files if file.parts[0] in ("report", "result.py", "fitted.py")]

    assert wording("report") and wording(stage) == []


@pytest.mark.slow
def test_editing_any_module_that_a_fit_uses_reruns_the_fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, grid = np.random.default_rng(0), np.linspace(0.1, 9, 20)
    time = 0.1 + np.r_[rng.weibull(4, 40), 6 * rng.weibull(4, 40)]
    rows = {"time": time, "event": time < 6, "entry": time * rng.random(80) / 9}
    pd.DataFrame(rows | {"x": rng.normal(size=80)}).to_csv("a.csv", index=False)
    pd.DataFrame(np.exp(-np.outer(np.ones(80), grid)), columns=grid).to_csv("p.csv", index=False)
    (tmp_path / "own.py").write_text(OWN)
    plain = [{"family": name, "formula": "1"} for name in (*STRUCTURES, "gamma", "fisk")]
    regressions = [
        *("cox", "own.py:own"),
        {"family": "weibull", "formula": "bs(x, df=3)", "effect": "ph"},
        {"family": "lognormal", "ancillary": {"sigma": "x"}},
    ]
    dataset = {"path": "a.csv", "covariates": "x", "predictions": "p.csv"}
    config = load_config({"families": plain + regressions, "datasets": {"a": dataset}}, SCHEMA)
    jobs = [job.text for job in Plan(config).jobs() if job.stage in ("ingest", "fit")]
    command = [sys.executable, "-c", RUN_JOBS]
    done = subprocess.run(
        command, input=json.dumps(jobs), env=ENVIRONMENT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert all(line.startswith("ok") for line in done.stderr.splitlines()[-5:]), done.stderr
    loaded = set(done.stdout.splitlines())
    assert len(loaded) > 50 and loaded - set(map(str, stage_files("fit"))) == set()
