"""A mark, a remark or a code keeps its own meaning, under every law and option."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import gofcore
from gofcore import InputError, Model, Sample
from gofcore.cli.main import main
from gofcore.core.observations import Observations
from gofcore.pipeline.codec import Node

INF = np.inf
COUNTS = np.random.default_rng(0).poisson(3, 300)


def ends(sample):
    return np.column_stack([sample.low, sample.high])[np.argsort(sample.position)].tolist()


def poisson_mean(counts, most_below, least_above, least=0):
    """Of counts from `least` up, whose two ends are pooled."""

    def loss(mean):
        law = stats.poisson(mean)
        chance = np.where(counts >= least_above, law.sf(least_above - 1), law.pmf(counts))
        chance = np.where(counts <= most_below, law.cdf(most_below) - law.cdf(least - 1), chance)
        return -np.log(chance / law.sf(least - 1)).sum()

    return optimize.minimize_scalar(loss, bounds=(1, 9)).x


def mean_of(sample):
    return gofcore.fit(sample, "poisson").params["mean"]


@pytest.mark.parametrize(
    ("bottom", "top"), [("<2", ">=5"), ("≤1", ">4"), ("less than 2", "5+"), ("<1.5", "at least 5")]
)
def test_a_marked_count_is_on_the_side_that_it_says(bottom, top):
    cells = np.select([COUNTS < 2, COUNTS >= 5], [bottom, top], COUNTS.astype(str))
    right = pytest.approx(poisson_mean(COUNTS, 1, 5), abs=1e-4)
    sample = Sample(time=cells)
    assert mean_of(sample) == right
    assert mean_of(Sample(lower=cells, upper=cells)) == right
    assert mean_of(Node().add(sample.plain()).record(Observations)) == right
    assert mean_of(gofcore.fit(sample, "poisson").sample) == right
    both = Sample(time=np.tile(cells, 2), by=np.repeat(["a", "b"], len(cells)))
    assert gofcore.fit(both, "poisson")["b"].params["mean"] == right


def test_a_remark_on_a_count_does_the_same():
    remark = np.select([COUNTS < 2, COUNTS >= 5], ["<", ">="], "")
    sample = Sample(time=np.where(COUNTS < 2, 2, np.minimum(COUNTS, 5)), censored=remark)
    assert mean_of(sample) == pytest.approx(poisson_mean(COUNTS, 1, 5), abs=1e-4)


def test_marked_counts_beside_a_truncation_limit():
    seen = COUNTS[COUNTS >= 1]
    cells = [*np.where(seen >= 2, "2+", "1"), "≥1", "1+"]
    assert mean_of(Sample(time=cells, trunc_lower=1)) == pytest.approx(
        poisson_mean(seen, 0, 2, least=1), abs=1e-4
    )
    cells = np.select([seen < 2, seen >= 5], ["<2", "5+"], seen.astype(str))
    assert mean_of(Sample(time=cells, trunc_lower=1)) == pytest.approx(
        poisson_mean(seen, 0, 5, least=1), abs=1e-4
    )


def test_the_test_of_counts_does_not_depend_on_the_spelling():
    results = [
        gofcore.gof_test(Sample(time=np.where(COUNTS >= 5, top, COUNTS.astype(str))), "poisson")
        for top in (">4", "5+")
    ]
    assert results[0].p_value == pytest.approx(results[1].p_value)


def test_a_plus_on_a_time_is_plain_censoring():
    fit = gofcore.fit(Sample(time=["3", "12", "12+"]), "exponential")
    assert (
        fit.params["rate"] == pytest.approx(2 / 27) and not fit.warnings and "5+" not in fit.message
    )


@pytest.mark.parametrize("censoring", [None, "left", "right"])
@pytest.mark.parametrize(
    ("codes", "options"),
    [
        (["<", "=", ">"], {}),
        (["≤", "", "≥"], {}),
        (["BLOQ", "", ">"], {}),
        (["LT", "", "GT"], {}),
        (["left", "none", "right"], {}),
        (["left", "none", "right"], {"event_value": "none"}),
        (["left censored", "exact", "right censored"], {"event_value": "exact"}),
    ],
)
def test_no_option_turns_a_remark(codes, options, censoring):
    sample = Sample(time=[1, 2, 9], event=codes, censoring=censoring, **options)
    assert (ends(sample), sample.warnings) == ([[-INF, 1], [2, 2], [9, INF]], ())


def test_a_code_with_two_meanings_follows_the_option_and_is_named():
    sample = Sample(time=[1, 2], event=["left", "died"], event_value="died", censoring="right")
    assert ends(sample) == [[1, INF], [2, 2]] and "'left'" in sample.warnings[0]
    eyes = Sample(time=[1, 2, 3], event=["left", "right", "none"], event_value=["left", "right"])
    assert ends(eyes) == [[1, 1], [2, 2], [3, INF]]


def test_remarks_on_an_inspection():
    for options in ({}, {"event_value": "<"}):
        assert ends(Sample(inspection=[1, 2], event=["<", ">"], **options)) == [[-INF, 1], [2, INF]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"time": [1, 2], "event": ["<", "="], "event_value": "<"}, "only a bound"),
        ({"time": [1, 2], "event": [">", "="], "event_value": ">"}, "only a bound"),
        ({"time": ["<1", "2"], "censored": [">", ""], "censoring": "left"}, "disagrees"),
        ({"time": [">1", "2"], "censored": ["<", ""], "censoring": "left"}, "disagrees"),
        ({"time": [1, 2], "event": ["<", ""], "event_value": "ok"}, r"Found: '' \(1"),
        ({"time": [1, 2, 3], "event": ["<", "none", ""], "event_value": "none"}, "missing: row 3"),
        ({"time": [1, 2], "event": [1, "None"], "event_value": 1}, "missing: row 2"),
        ({"time": [1, 2], "cause": ["a", None]}, "For an empty cell"),
        ({"time": [1, 2, 3], "cause": ["a", "", "NA"], "no_event": ""}, "missing: row 3"),
        ({"time": [1, 2], "cause": ["", ""], "no_event": ""}, "is empty"),
    ],
)
def test_what_contradicts_itself_is_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        Sample(**arguments)


@pytest.mark.parametrize(
    ("event", "censored"),
    [("none", "out"), ("NA", "out"), ("", "S"), ("death", "none"), ("F", "N")],
)
def test_any_code_can_be_the_event(event, censored):
    assert ends(Sample(time=[1, 2], event=[event, censored], event_value=event)) == [
        [1, 1],
        [2, INF],
    ]


@pytest.mark.parametrize(
    ("cells", "no_event"),
    [
        ([1, 2, np.nan, np.nan], ""),
        (["a", "b", "NA", "-"], ["NA", "-"]),
        (["a", "b", "", "alive"], ["", "alive"]),
        (["a", "b", "Censored", "censored"], None),
        (["1", "2", "0", "00"], 0),
        (["F", "W", "N", "n"], "N"),
    ],
)
def test_any_code_can_mean_no_event(cells, no_event):
    sample = Sample(time=[1, 2, 3, 4], cause=cells, no_event=no_event)
    assert (sample.cause.tolist(), sample.warnings) == ([0, 1, -1, -1], ())


def test_spellings_of_causes_that_stay_apart_are_still_named():
    sample = Sample(time=[1, 2, 3, 4], cause=["a", "A", "alive", "ALIVE"], no_event="alive")
    (warning,) = sample.warnings
    assert "'A' and 'a'" in warning and sample.cause_labels == ("A", "a")


@pytest.mark.parametrize("name", ["CNSR", "censor", "Censoring code"])
def test_a_cause_named_for_censoring_is_questioned_until_confirmed(name):
    roles = {"time": [1, 2, 3], "cause": pd.Series([0, 1, 2], name=name)}
    assert "role `censored`" in Sample(**roles).warnings[0]
    assert Sample(**roles, no_event=0).warnings == ()


@pytest.mark.parametrize("times", [[1], [1, 1, 1, 1, 2], [1] * 20 + [2, 3, 4, 5]])
def test_censoring_at_the_time_of_most_events_is_no_sign_of_non_detects(times):
    events = np.resize(times, 120)
    sample = Sample(time=[*events, *[1] * 200], event=np.arange(320) < 120)
    assert "non-detect" not in " ".join(sample.warnings)


def test_the_cure_for_dilutions_works():
    top = 2 ** np.ceil(np.log2(np.random.default_rng(0).lognormal(-1, 1.3, 600)))
    top = top.clip(2**-5, 16)
    written = [f"{value:.2g}" for value in top]  # 0.12 and 0.062
    for options in ({}, {"resolution": 0.01}):
        (warning,) = Sample(time=written, **options).warnings
        assert "2-fold dilutions" in warning and "`lower`" in warning
    sample = Sample(
        lower=np.where(top == 2**-5, np.nan, top / 2), upper=np.where(top == 16, np.nan, top)
    )
    result = gofcore.gof_test(sample, "lognormal")
    assert result.p_value > 0.05 and not result.warnings
    assert result.fit.params["mu"] == pytest.approx(-1, abs=3 * 1.3 / 600**0.5)
    assert "dilution" not in Sample(time=np.repeat([1, 2, 3, 4], 20)).warnings[0]


@pytest.mark.parametrize(
    "flags",
    [
        ["--covariates", "Age, years", "dose,mg", "--by", "Site, town"],
        ["--covariates", "Age, years,dose,mg", "--categorical", "dose,mg", "--by", "Site, town,k"],
    ],
)
def test_a_comma_parts_names_unless_the_header_has_it(flags, tmp_path, capsys):
    rng = np.random.default_rng(0)
    rows = {"time": rng.exponential(size=40), "Age, years": rng.normal(size=40), "k": "all"}
    rows |= {"dose,mg": np.arange(40) % 2, "Site, town": np.repeat(["Ayr", "Ely"], 20)}
    pd.DataFrame(rows).to_csv(path := tmp_path / "a.csv", index=False)
    main(["test", str(path), *flags, "--family", "exponential", "--no-advice", "--json"])
    printed = capsys.readouterr().out
    assert "Age, years" in printed and "Ely" in printed
    assert ("dose,mg[1]" in printed) == ("--categorical" in flags)


def hazard_sum(t, rate):
    return rate * t


def test_a_model_equals_its_copies_and_no_other():
    def histogram(heights):
        return stats.rv_histogram((heights, [0, 1, 2]))()

    own = gofcore.make_family("own", cumulative_hazard=hazard_sum, starts={"rate": 1.0})
    families = [stats.fisk, stats.fisk(2), stats.fisk(3), stats.lomax, stats.poisson, own, "cox"]
    models = [Model(family) for family in (*families, histogram([1, 2]), histogram([2, 1]))]
    models += [Model("cure", options={"base": law}) for law in (stats.fisk, stats.fisk(2))]
    for model in models:
        for twin in (copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
            assert twin == model and hash(twin) == hash(model)
        assert models.count(model) == 1
