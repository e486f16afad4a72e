"""The size, independence and the advice reach Python, the command and the page alike."""

import csv
import json
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from datasets import columns, sample
from projects import Project
from test_model_reports import everywhere, page_of, terminal

import gofcore
from gofcore.bootstrap.trends import locate_trends
from gofcore.cli.main import main
from gofcore.gram.build import build_gram
from gofcore.report import terminal as terminal_module


def dependent_entry(n=600):
    rng = np.random.default_rng(0)
    shared, own = rng.normal(size=(2, 4 * n))
    entry, time = np.exp(0.5 * shared - 0.4), np.exp(0.5 * (0.7 * shared + 0.7 * own))
    seen = np.flatnonzero(time > entry)[:n]
    return {"time": time[seen], "entry": entry[seen]}


@pytest.mark.slow
def test_the_tolerance_changes_the_adequacy_and_no_verdict():
    data = sample("right", 2000, shape=2)
    results = [gofcore.gof_test(data, "exponential", tolerance=t) for t in (None, 0.01, 0.9)]
    assert [r.adequacy for r in results] == [None, "inadequate", "adequate"]
    assert len({r.p_any for r in results}) == 1
    record = results[1].record()
    assert (record["size"], record["size_low"], record["size_high"]) == results[1].size
    assert all("beyond the tolerance of 1%" in " ".join(t.split()) for t in everywhere(results[1]))
    with pytest.raises(gofcore.InputError, match="between 0 and 1"):
        gofcore.gof_test(data, "exponential", tolerance=5)


def test_dependent_entry_is_warned_of_and_leaves_the_verdict_alone():
    result = gofcore.gof_test(gofcore.Sample(**dependent_entry()), "lognormal")
    assert result.independence.p_value < 0.001 and result.p_any == result.p_value
    assert all("depends on its lower truncation limit" in text for text in everywhere(result))
    assert gofcore.gof_test(sample("right"), "weibull").independence is None


def test_the_command_prints_the_verdict_before_it_searches(tmp_path, capsys, monkeypatch):
    pd.DataFrame(columns("right", 300, shape=3)).to_csv(path := tmp_path / "a.csv", index=False)
    command, before = ["test", str(path), "--family", "exponential"], []
    search = terminal_module.advice_for

    def watched(named):
        before.append(capsys.readouterr().out)
        return search(named)

    monkeypatch.setattr(terminal_module, "advice_for", watched)
    main(command)
    assert "Rejected" in before[0] and "--family weibull" in capsys.readouterr().out
    main([*command, "--no-advice"])
    assert before[1] == before[0] and capsys.readouterr().out == ""


def test_one_advice_serves_all_groups_and_can_be_turned_off():
    data = gofcore.Sample(**columns("right", 600, shape=3), by=np.resize(["a", "b"], 600))
    results = gofcore.gof_test(data, "exponential")
    assert [each.model for each in results.advice] == [gofcore.Model("weibull")]
    assert str(results).count("Next step for all groups") == 1
    silent = gofcore.gof_test(data, "exponential", advice=False)
    assert silent.advice == () and silent["a"].advice is None and "ext step" not in str(silent)


@pytest.mark.slow
def test_a_warning_names_its_model_unless_all_have_it():
    maxima = gofcore.Sample(time=np.random.default_rng(0).gumbel(size=200))
    results = [gofcore.gof_test(maxima, name, advice=False) for name in ("gumbel", "normal")]
    for text in terminal(*results), page_of(*results)[0]:
        assert "gumbel: gumbel is the law of minima" in text


def test_an_error_in_all_predictions_alike_is_no_trend_along_a_covariate():
    rng, grid = np.random.default_rng(0), np.linspace(0, 10, 200)
    noise = {f"x{k}": rng.normal(size=2000) for k in range(5)}
    data = gofcore.Sample(time=rng.exponential(size=2000), covariates=noise)
    result = gofcore.check_predictions(data, np.tile(np.exp(-1.25 * grid), (2000, 1)), grid)
    trends = locate_trends(build_gram(data, result.fit), 0)
    lines = [trends.along(name, 0.001) for name in noise]
    assert all(np.abs(line.total).max() < line.band for line in lines)
    assert "the predicted risks are too high" in " ".join(repr(result).split())


@pytest.mark.slow
def test_no_panel_has_more_models_than_colours():
    data = sample("right", 200)
    models = [gofcore.Model("weibull", fixed={"shape": 1 + k / 10}) for k in range(9)]
    results = [gofcore.gof_test(data, model, advice=False) for model in models]
    files = page_of(*results, names=[f"model{k}" for k in range(9)])[1]
    assert [files[name].count(b"model") for name in ("fit.svg", "fit-2.svg")] == [7, 2]


def test_ticks_keep_apart_legends_stand_outside_and_adjusted_times_end_with_the_real_ones():
    rng = np.random.default_rng(0)
    x = rng.normal(size=20_000)
    time, stop = 4e6 * rng.weibull(1.5, 20_000) * np.exp(x), rng.uniform(1e5, 9e5, 20_000)
    data = gofcore.Sample(time=np.minimum(time, stop), event=time < stop, covariates={"x": x})
    figure = gofcore.gof_test(data, "weibull", draws=9).plot()
    figure.canvas.draw()
    fit = figure.axes[0]
    assert fit.get_xlim()[1] <= stop.max()
    boxes = [label.get_window_extent() for label in fit.child_axes[0].get_xticklabels()]
    assert len(boxes) > 1 and not any(a.overlaps(b) for a, b in pairwise(boxes))
    legend = figure.legends[0].get_window_extent()
    assert not any(axes.get_legend() or axes.bbox.overlaps(legend) for axes in figure.axes)
    plt.close(figure)


@pytest.mark.slow
def test_cox_models_causes_and_the_stored_advice_reach_the_page(tmp_path):
    rng, project = np.random.default_rng(0), Project(tmp_path)
    arm = rng.integers(0, 2, 600)
    times = np.array([rng.uniform(1, 3, 600), rng.weibull(0.7 + 2 * arm), rng.exponential(3, 600)])
    first = times.min(axis=0).round(1) + 0.1
    project.save("a.csv", {"time": first, "state": times.argmin(axis=0), "arm": arm})
    project.save("b.csv", dependent_entry())
    reading = {"columns": {"time": "time", "cause": "state"}, "covariates": ["arm"]}
    project.config["datasets"]["a"] |= reading | {"families": ["cox"]}
    project.config["datasets"]["b"] |= {"advice": False, "families": ["exponential"]}
    written = project.run()
    assert "a/advice.nc" in written and "b/advice.nc" not in written
    pages = [(project.results / name / "report.html").read_text() for name in "ab"]
    for words in ("Cause 1", "(partial)", "no probability", "drift.svg", "incidence.svg"):
        assert words in pages[0]
    assert "look rounded" not in pages[0]
    assert "depends on its lower" in pages[1] and "next step" not in pages[1]
    stored = gofcore.load_results(project.results / "b")[0]
    direct = gofcore.gof_test(stored.sample, "exponential", draws=199)
    assert stored.independence == pytest.approx(direct.independence)
    with (project.results / "summary.csv").open() as file:
        row = list(csv.DictReader(file))[-1]
    assert float(row["p_independence"]) == stored.independence.p_value
    assert json.loads(row["sizes"]) == {"law": list(stored.size)}
