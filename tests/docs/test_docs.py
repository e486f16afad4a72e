"""The manual's examples run, in a plain installation.

Blocks marked `console` install things or take long, and do not.
"""

import re

import pytest
from datasets import ROOT
from installing import PlainEnvironment, build_wheel, run

from gofcore.cli.main import main
from gofcore.pipeline.bundle import SCHEMA
from gofcore.pipeline.config import load_config
from gofcore.pipeline.config_files import read_config

PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


def having(*languages):
    return [
        pytest.param(page, id=str(page.relative_to(ROOT)))
        for page in PAGES
        if any(blocks(page, name) for name in languages)
    ]


@pytest.fixture(scope="session")
def installed(once):
    def install(folder):
        return PlainEnvironment(folder / "env").install(build_wheel(ROOT, folder)).bin

    return once("plain", install)


@pytest.mark.parametrize("page", having("sh", "python"))
def test_examples_run_and_print_what_the_page_shows(page, tmp_path, installed):
    main(["init", str(tmp_path)])
    for text in blocks(page, "snakemake"):
        (tmp_path / "Snakefile").write_text(text)
    printed = ""
    for command, language in ((["bash", "-ec"], "sh"), (["python", "-c"], "python")):
        script = "\n".join(blocks(page, language))
        printed += run(*command, script, cwd=tmp_path, first_on_path=installed)
    for output in blocks(page, "text"):
        assert output in printed


@pytest.mark.parametrize("page", having("yaml"))
def test_configs_are_valid(page, tmp_path):
    for text in blocks(page, "yaml"):
        (tmp_path / "config.yaml").write_text(text)
        assert load_config(read_config(tmp_path / "config.yaml"), SCHEMA)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
