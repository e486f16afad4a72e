"""Own families with the modules that they import, and in pickles."""

import copy
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from projects import Project
from scipy import stats
from test_own_families import OWN

import gofcore
from gofcore import InputError, Model, Sample
from gofcore.families.files import code_files

LAW = """
import gofcore
{head}

def total(t, scale):
    {inside}
    return (t / scale) ** POWER

law = gofcore.make_family("law", cumulative_hazard=total, starts={{"scale": 1}})
"""
# The family's file, its import at the top or in its function, the module with POWER, and others.
PROJECTS = {
    "beside": ("own.py", "from settings import POWER", "", "settings.py", {}),
    "in a function": ("own.py", "", "from settings import POWER", "settings.py", {}),
    "in a folder": ("laws/own.py", "from settings import *", "", "laws/settings.py", {}),
    "from the root": ("laws/own.py", "from settings import POWER", "", "settings.py", {}),
    "no __init__": ("own.py", "import lib.deep as d", "POWER = d.POWER", "lib/deep.py", {}),
    "transitive": (
        *("own.py", "import lib.first", "POWER = lib.first.second.POWER", "lib/second.py"),
        {"lib/__init__.py": "", "lib/first.py": "from . import second"},
    ),
    "exported": (
        *("own.py", "from lib import *", "POWER = deep.POWER", "lib/deep.py"),
        {"lib/__init__.py": "__all__ = ['deep']"},
    ),
    "in a package": (
        *("lib/laws/own.py", "from ..settings import POWER", "", "lib/settings.py"),
        {"lib/__init__.py": "from .laws.own import law", "lib/laws/__init__.py": ""},
    ),
    "on the path": ("own.py", "from tools import POWER", "", "src/tools/__init__.py", {}),
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


@pytest.mark.parametrize("form", PROJECTS)
def test_imported_modules_are_listed_and_never_stale(form, tmp_path, monkeypatch):
    file, head, inside, module, others = PROJECTS[form]
    fits = []
    for project, power in (("one", 1), ("one", 2), ("two", 1)):
        files = others | {file: LAW.format(head=head, inside=inside), module: f"POWER = {power}"}
        write(tmp_path / project, files | {"unused.py": "1 / 0"})
        monkeypatch.chdir(tmp_path / project)
        monkeypatch.syspath_prepend(tmp_path / project / "src")
        assert code_files({"family": f"{file}:law"}) == sorted(files)
        fits.append(gofcore.fit(Sample(time=[1, 7]), f"{file}:law"))
        fits[-1].survival(1)
    assert [fit.params["scale"] for fit in fits] == pytest.approx([4, 5, 4])
    assert [fit.survival(10) for fit in fits] == pytest.approx(np.exp([-2.5, -4, -2.5]))
    assert not {"settings", "lib", "tools"} & set(sys.modules)


def test_a_fault_in_a_module_is_placed(tmp_path, monkeypatch):
    write(tmp_path, {"own.py": "import settings", "settings.py": "\n1 / 0"})
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"settings\.py, line 2, failed: ZeroDivisionError"):
        Model("own.py:law")


@pytest.mark.slow
def test_a_module_beside_an_own_family_is_watched(tmp_path):
    project = Project(tmp_path)
    write(tmp_path, {"own.py": LAW.format(head="", inside="from settings import POWER")})
    time = np.random.default_rng(0).weibull(2, 60)
    project.save("a.csv", {"time": time})
    project.config |= {"families": ["own.py:law"], "datasets": {"a": {"path": "a.csv"}}}
    for power in (1, 2):
        write(tmp_path, {"settings.py": f"POWER = {power}"})
        project.run("results/a/law/cvm/bootstrap.nc")
        (result,) = gofcore.load_results(project.results / "a")
        assert result.fit.params["scale"] == pytest.approx(np.mean(time**power) ** (1 / power))


@pytest.mark.slow
def test_an_own_family_pickles(tmp_path, monkeypatch):
    head = "from settings import POWER"
    write(tmp_path, {"own.py": LAW.format(head=head, inside=""), "settings.py": "POWER = 2"})
    monkeypatch.chdir(tmp_path)
    time = np.random.default_rng(0).weibull(2, 150) * np.repeat([1, 8, 99], 50)
    plain, cured = Sample(time=time[:50]), Sample(time=time.clip(max=20), event=time < 20)
    results = [gofcore.gof_test(plain, law) for law in (stats.expon(0, 2), OWN["subclass"])]
    for family in ("own.py:law", OWN["hazard"], stats.weibull_min):
        results += [
            gofcore.gof_test(plain, family),
            gofcore.gof_test(cured, Model("cure", options={"base": family})),
            gofcore.gof_test(
                Sample(time=time[:100]), Model("mixture", options={"components": [family] * 2})
            ),
        ]
    expected = [result.fit.survival(1) for result in results]
    for copies in (copy.deepcopy(results), pickle.loads(pickle.dumps(results))):
        assert [each.fit.survival(1) for each in copies] == expected
    code = (
        "import pickle, sys, gofcore; fit = pickle.load(sys.stdin.buffer).fit;"
        "print(gofcore.fit(fit.sample, fit.model).survival(1))"
    )
    elsewhere = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(results[3]), capture_output=True
    )
    assert float(elsewhere.stdout) == pytest.approx(expected[3])


def test_a_lambda_is_copied_but_explains_why_it_does_not_pickle(monkeypatch):
    for name in ("cloudpickle", "joblib.externals.cloudpickle", "dill"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    fit = gofcore.fit(Sample(time=[1, 2, 7]), OWN["survival"])
    assert copy.deepcopy(fit).survival(1) == fit.survival(1)
    with pytest.raises(InputError, match="with `def` at the top level"):
        pickle.dumps(fit)


def test_a_changed_family_never_pickles_as_the_one_it_came_from():
    with pytest.raises((AttributeError, pickle.PicklingError)):
        pickle.dumps(replace(OWN["hazard"], log_sf=OWN["survival"].log_sf))
