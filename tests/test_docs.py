"""The manual's examples run. Blocks marked `console` install things or take long, and do not."""

import os
import re
import subprocess
import sys

import pytest
import yaml
from datasets import ROOT
from projects import ENVIRONMENT

from gofcore.cli.main import main
from gofcore.pipeline.config import load_config

PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


def having(*languages):
    return [
        pytest.param(page, id=str(page.relative_to(ROOT)))
        for page in PAGES
        if any(blocks(page, name) for name in languages)
    ]


@pytest.mark.parametrize("page", having("sh", "python"))
def test_examples_run_and_print_what_the_page_shows(page, tmp_path):
    main(["init", str(tmp_path)])
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    printed = ""
    for command, language in ((["bash", "-ec"], "sh"), ([sys.executable, "-c"], "python")):
        done = subprocess.run(
            [*command, "\n".join(blocks(page, language))],
            cwd=tmp_path,
            env=ENVIRONMENT | {"PATH": path, "MPLBACKEND": "Agg"},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr[-3000:]
        printed += done.stdout
    for output in blocks(page, "text"):
        assert output in printed


@pytest.mark.parametrize("page", having("yaml"))
def test_configs_are_valid(page):
    for text in blocks(page, "yaml"):
        assert load_config(yaml.safe_load(text), ROOT / "workflow/schemas/config.schema.yaml")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
