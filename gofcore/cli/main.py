"""Parse the command line and dispatch. Bad input ends with status 2 and a message."""

import argparse
import io
import sys
from collections.abc import Sequence

from gofcore import __version__
from gofcore.cli import project
from gofcore.core.errors import InputError


def _init_or_test(argv: Sequence[str]) -> None:
    from gofcore.cli import one_file  # slow, and `gofcore run` does without it

    parser = argparse.ArgumentParser(
        prog="gofcore", description="Does this family fit my censored or truncated data?"
    )
    parser.add_argument("--version", action="version", version=f"gofcore {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    test = commands.add_parser("test", help="test families on one file", allow_abbrev=False)
    one_file.add_arguments(test)
    init = commands.add_parser("init", help="lay out a starter project")
    init.add_argument("folder", nargs="?", default=".", help="default: the current folder")
    commands.add_parser("run", help="run the workflow in this folder; takes Snakemake's options")
    arguments = parser.parse_args(argv)
    if arguments.command == "init":
        print(project.init(arguments.folder))
    else:
        for part in one_file.run(arguments):
            print(part, flush=True)


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # some terminals lack ± and β, or a name's script
    try:
        if argv and argv[0] == "run":
            return project.run(argv[1:])
        _init_or_test(argv)
    except InputError as error:
        print(f"gofcore: {error}", file=sys.stderr)
        return 2
    except (KeyboardInterrupt, BrokenPipeError):
        return 130
    return 0
