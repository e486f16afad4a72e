"""What the launcher's fork server does once, so that no run has to. It leaves gofcore alone."""

import gc
from importlib import import_module

from snakemake.cli import get_argument_parser

for library in ("pytest", "pandas", "scipy.special", "jsonschema", "pulp", "tqdm", "launcher"):
    import_module(library)
for part in ("workflow", "report", "executors.local", "executors.dryrun", "scheduling.milp"):
    import_module(f"snakemake.{part}")
get_argument_parser()  # it searches for plugins
gc.freeze()  # or each run's collector would walk and copy all of this
