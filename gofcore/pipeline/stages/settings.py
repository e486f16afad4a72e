"""What was asked of a dataset's results, but changes no stored number → settings.json"""

import json

from gofcore.pipeline.atomic import write_text
from gofcore.pipeline.job import Job


def run(job: Job, threads: int) -> str:
    write_text(job.output, text := json.dumps(job.settings, sort_keys=True))
    return text
