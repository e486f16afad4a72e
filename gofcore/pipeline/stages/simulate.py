"""Settings → one chunk of a study's trials"""

from gofcore.pipeline.artifacts import write_artifact
from gofcore.pipeline.codec import Node, labels
from gofcore.pipeline.job import Job
from gofcore.pipeline.simulation.trials import Experiment, run_trials


def run(job: Job, threads: int) -> str:
    experiment = Experiment.of(job.settings["experiment"])
    trials = run_trials(experiment, range(job.settings["first"], job.settings["last"] + 1))
    node = Node().add(trials)
    node.variables["kernel"] = labels(experiment.kernels, "kernel", "kernel name")
    node.variables["calibration"] = labels(experiment.calibrations, "calibration", "as asked for")
    write_artifact(job, [node])
    return f"{len(trials.trial)} trials"
