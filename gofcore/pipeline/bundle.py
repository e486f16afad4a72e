"""Where the workflow's own files are: inside a wheel, or beside a checkout's package."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]

BUNDLE = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent
SNAKEFILE = str(BUNDLE / "workflow" / "Snakefile")
SCHEMA = BUNDLE / "workflow" / "schemas" / "config.schema.yaml"
