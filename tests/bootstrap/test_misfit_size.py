"""The size of the misfit against a list of all boxes, and what is said of it."""

import itertools
from dataclasses import replace

import datasets
import numpy as np
import pytest
from oracle import Oracle
from scipy import stats

import gofcore
from gofcore.bootstrap import misfit_size
from gofcore.bootstrap.calibration import Outcome, Settings, calibrate
from gofcore.bootstrap.misfit_size import measure_misfit
from gofcore.core.confidence import Estimate
from gofcore.diagnostics.verdicts import adequacy
from gofcore.gram.build import build_gram
from gofcore.gram.curves import RowCurves
from gofcore.models.contract.axis import CUMULATIVE_HAZARD, PROBABILITY
from gofcore.pipeline.codec import Node
from gofcore.report.text.size_words import describe_box, describe_size, size_cell


def quantiles(values, mass, cells):
    shares = np.arange(1, cells) / cells - 1e-9
    return np.unique(np.quantile(values, shares, weights=mass, method="inverted_cdf"))


def all_boxes(sample, fit):
    """By name, rows × boxes of observed less expected events."""
    oracle, event = Oracle(sample, fit), sample.event

    def in_time(cells):
        cuts = quantiles(oracle.high[event, 0], sample.case_weight[event], cells)
        so_far = oracle.curves(np.concatenate([[-1], cuts, [1]]), sample.default_score)
        return [after - before for before, after in itertools.combinations(so_far.T, 2)]

    boxes = {"law": in_time(20)}
    for (name, labels), x in zip(sample.levels.items(), sample.variables.T, strict=True):
        groups = [x == value for value in np.unique(x)]
        if not labels and len(groups) > 2:
            ends = itertools.combinations(
                [-np.inf, *quantiles(x, sample.case_weight, 8), np.inf], 2
            )
            groups = [(a < x) & (x <= b) for a, b in ends if (a, b) != (-np.inf, np.inf)]
        boxes[name] = [group * stretch for group in groups for stretch in in_time(10)]
    scores = oracle.derivative(oracle.row_logliks)
    return {name: np.transpose(each) for name, each in boxes.items()}, scores


def dense_size(sample, boxes, scores):
    mass = sample.case_weight / sample.case_weight.mean()
    events, root = mass @ sample.event, np.sqrt(mass)[:, None]
    gaps = mass @ boxes / events
    rest = boxes - scores @ np.linalg.lstsq(root * scores, root * boxes)[0]
    units = np.eye(len(mass))
    if sample.cluster is not None:
        units = 1.0 * (sample.cluster == np.unique(sample.cluster)[:, None])
    totals = units @ (mass[:, None] * scores)
    inverse = np.linalg.inv(scores.T @ (mass[:, None] * scores))
    leverage = np.diag(totals @ inverse @ totals.T) / (units @ mass)
    gain = (1 - leverage[:, None]) ** -(1.25 if sample.units.is_dependent else 0.5)
    terms = gain * (units @ (mass[:, None] * (rest - np.outer(sample.event, gaps)))) / events
    noise = np.abs(np.random.default_rng(1).normal(size=(4000, len(units))) @ terms).max(axis=1)
    reach, sizes = stats.t.ppf(0.975, len(units) - 1) * np.linalg.norm(terms, axis=0), np.abs(gaps)
    high = (1 + sizes) * np.exp(reach / (1 + sizes)) - 1
    return sizes.max(), np.quantile(noise, 0.975), high.max()


def assert_as_dense(sample, family):
    fit = gofcore.fit(sample, family)
    found, (boxes, scores) = measure_misfit(fit.fitted), all_boxes(sample, fit)
    assert list(found.sizes) == list(boxes)
    for name, size in found.sizes.items():
        value, allowance, high = dense_size(sample, boxes[name], scores)
        assert (size.value, size.high) == pytest.approx((value, high), rel=1e-5)
        assert size.low == pytest.approx(max(value - allowance, 0), abs=0.08 * allowance)
    assert found.size.value == max(size.value for size in found.sizes.values())
    assert found.size.high == max(size.high for size in found.sizes.values())
    assert abs(found.box.observed - found.box.expected) == pytest.approx(
        found.size.value * found.events
    )
    return found


@pytest.mark.slow
@pytest.mark.parametrize("covariates", [False, True])
@pytest.mark.parametrize("design", datasets.DESIGNS)
def test_sizes_are_those_of_a_list_of_all_boxes(design, covariates):
    sample = datasets.sample(design, 150, covariates=covariates, shape=3, reach=2)
    assert_as_dense(sample, "exponential")


@pytest.mark.parametrize("roles", [("weight",), ("cluster",), ("weight", "cluster")])
def test_so_they_are_with_weights_clusters_and_many_levels(roles):
    rng, given = np.random.default_rng(0), datasets.columns("ltrc", 240, covariates=True, shape=4)
    given["covariates"]["site"] = rng.choice(list("abcdefghijk"), 240)
    extra = {"weight": rng.uniform(5, 30, 240), "cluster": rng.integers(90, size=240)}
    sample = gofcore.Sample(**given, **{role: extra[role] for role in roles})
    assert assert_as_dense(sample, "exponential").size.low > 0


@pytest.mark.parametrize("scale", [PROBABILITY, CUMULATIVE_HAZARD])
def test_a_window_far_out_in_a_tail_is_shared_out_in_full_precision(scale):
    # There the cdf is exp(logit) on the left, and the cumulative hazard the logit on the right.
    start, end = np.array([-900.0, 900.0]), np.array([-898.0, 902.0])
    curves = RowCurves(np.arange(2), start, end, np.ones(2), np.zeros(2))
    early = 1 / (1 + np.e)
    late = early if scale is PROBABILITY else 0.5
    with np.errstate(all="ignore"):
        found = curves.in_cells(np.array([-899.0, 901.0]), scale, 2)
    np.testing.assert_allclose(found.T, [[early, 1 - early, 0], [0, 1 - late, late]], atol=1e-12)


@pytest.mark.parametrize("role", [None, "cluster", "weight"])
def test_a_part_of_a_long_sample_with_rare_events_gives_nearly_its_interval(role, monkeypatch):
    rng, given = np.random.default_rng(0), datasets.columns("right", 9000, shape=4, reach=0.12)
    given["covariates"] = {"x": rng.normal(size=9000)}
    extra = {"cluster": np.arange(9000) // 2, "weight": rng.lognormal(size=9000)}
    sample = gofcore.Sample(**given, **{role: extra[role]} if role else {})
    fitted = gofcore.fit(sample, "exponential").fitted
    part = measure_misfit(fitted).size
    monkeypatch.setattr(misfit_size, "_PART_UNITS", 9000)
    monkeypatch.setattr("gofcore.core.arithmetic.CHUNK_ROWS", 9000)
    whole = measure_misfit(fitted).size
    assert sample.n_events < 500 and part.value == pytest.approx(whole.value) and whole.low > 0
    assert np.subtract(part, part.value) == pytest.approx(np.subtract(whole, whole.value), rel=0.06)


def test_counts_stand_for_repeated_rows():
    given = datasets.columns("ltrc", 80, shape=4)
    count = np.random.default_rng(0).integers(1, 6, 80)
    repeated = {role: values.repeat(count) for role, values in given.items()}
    few, many = (
        measure_misfit(gofcore.fit(gofcore.Sample(**roles), "exponential").fitted).size
        for roles in (given | {"count": count}, repeated)
    )
    assert few == pytest.approx(many, rel=1e-5) and few.low > 0


@pytest.mark.parametrize(
    ("design", "score"), [("right", "conditional"), ("status", "standardized")]
)
def test_sizes_depend_on_no_setting_of_the_test(design, score):
    sample = datasets.sample(design, 200, covariates=True)
    usual = gofcore.gof_test(sample, "lognormal", calibration="leverage", draws=9)
    options = {"kernel": "ad", "score": score, "calibration": "multiplier", "seed": 5, "threads": 2}
    other = gofcore.gof_test(sample, "lognormal", draws=19, **options)
    assert list(usual.sizes) == ["law", "age", "treated"] and usual.sizing == other.sizing


def test_sizes_do_not_depend_on_the_order_of_rows():
    rng, given = np.random.default_rng(0), datasets.columns("right", 4000, digits=1)
    given["cluster"] = np.array([f"c{at}" for at in rng.integers(2500, size=4000)])
    order = rng.permutation(4000)
    first, second = (
        measure_misfit(gofcore.fit(gofcore.Sample(**roles), "lognormal").fitted).size
        for roles in (given, {role: values[order] for role, values in given.items()})
    )
    assert first == pytest.approx(second, rel=1e-9)


def test_the_worst_box_is_on_the_files_clock_and_can_be_counted_there():
    time = 1000 + datasets.columns("complete", 500, shape=3)["time"].round(3)
    result = gofcore.gof_test(gofcore.Sample(time=time, shift=1000), "exponential", draws=9)
    box, law = result.worst_box, stats.expon(1000, 1 / result.fit.params["rate"])
    start, end = np.add(box.times, 1e-9)
    assert box.observed == ((start < time) & (time <= end)).sum()
    assert box.expected == pytest.approx(500 * (law.cdf(end) - law.cdf(start)))
    assert describe_box(box, result.size, result.sample) == (
        f"The largest gap is at time above {start:g} and up to {end:g}: {box.observed:.0f} events, "
        f"where the model expects {box.expected:.0f}."
    )


def test_the_worst_box_of_counts_splits_no_value():
    counts = np.random.default_rng(0).negative_binomial(1, 0.2, 400)
    result = gofcore.gof_test(gofcore.Sample(time=counts), "poisson", draws=9)
    box, law = result.worst_box, stats.poisson(counts.mean())
    assert box.observed == pytest.approx(((box.times[0] < counts) & (counts <= box.times[1])).sum())
    assert box.expected == pytest.approx(400 * np.diff(law.cdf(box.times))[0])
    assert not box.shared_out


def test_the_worst_box_of_current_status_holds_the_subjects_inspected_there():
    given = datasets.columns("status", 500, shape=4)
    result = gofcore.gof_test(gofcore.Sample(**given), "exponential", draws=9)
    box, seen = result.worst_box, given["inspection"]
    inside = (box.times[0] < seen) & (seen <= box.times[1])
    assert box.observed == given["event"][inside].sum()
    assert box.expected == pytest.approx(-np.expm1(-result.fit.params["rate"] * seen[inside]).sum())
    assert "had had the event" in describe_box(box, result.size, result.sample)


def test_the_worst_box_counts_by_the_files_weights_and_names_a_single_value():
    rng = np.random.default_rng(0)
    arm, weight = rng.integers(1, 3, 600), rng.uniform(20, 40, 600)
    time = rng.weibull(np.where(arm == 1, 0.6, 3))
    sample = gofcore.Sample(time=time, weight=weight, covariates={"arm": arm})
    result = gofcore.gof_test(sample, gofcore.Model("weibull", formula="1"), draws=9)
    box, law = result.worst_box, result.fit.params
    cdf = stats.weibull_min(law["shape"], scale=law["scale"]).cdf
    own = weight * (arm == int(box.level))
    assert box.observed == pytest.approx(own @ ((box.times[0] < time) & (time <= box.times[1])))
    assert box.expected == pytest.approx(own.sum() * np.diff(cdf(box.times))[0])
    words = describe_box(box, result.size, sample)
    assert f"where arm is {box.level}, at time" in words and "by their weights" in words


def test_intervals_are_said_to_be_shared_out():
    result = gofcore.gof_test(datasets.sample("interval", 300, shape=4), "exponential", draws=9)
    assert "shared out" in describe_box(result.worst_box, result.size, result.sample)


def test_predictions_have_sizes_for_the_risk_and_for_covariates_of_any_name():
    rng, times = np.random.default_rng(0), np.linspace(0.1, 30, 50)
    x, site = rng.normal(size=900) / 4, rng.choice(["north", "south", "west"], 900)
    time = rng.exponential(np.exp(-x) / np.where(site == "south", 3, 0.8))
    sample = gofcore.Sample(time=time, covariates={"risk": x, "law": site})
    result = gofcore.check_predictions(sample, np.exp(-np.outer(np.exp(x), times)), times, draws=9)
    assert list(result.sizes) == ["law", "risk", "risk'", "law'"]
    box, chance = result.worst_box, -np.expm1(-np.exp(x) * time)
    inside = (box.probabilities[0] + 1e-6 < chance) & (chance <= box.probabilities[1] + 1e-6)
    assert (box.part, box.level, box.times) == ("law'", "south", None)
    assert box.observed == (inside & (site == "south")).sum()
    assert "where law is 'south', " in describe_box(box, result.size, sample)


def test_sizes_are_stored_and_absent_where_there_is_no_test():
    sample = datasets.sample("ltrc", 200, covariates=True)
    gram, settings = build_gram(sample, gofcore.fit(sample, "weibull")), Settings(draws=9)
    outcome = calibrate(gram, settings)
    stored = Node().add(outcome).record(Outcome)
    assert stored.sizing == outcome.sizing and isinstance(stored.sizes["age"], Estimate)
    for blank in (
        Node().add(replace(outcome, sizing=None)).record(Outcome),
        calibrate(gram, settings, with_size=False),
        gofcore.gof_test(gofcore.Sample(time=[1.0, 2.0]), "weibull"),
    ):
        assert (blank.size, blank.sizes, blank.worst_box) == (None, {}, None)


@pytest.mark.parametrize(
    ("size", "rejected", "tolerance", "words"),
    [
        ((0.014, 0.008, 0.0191), True, None, "Rejected, but it misplaces at most 2.0% of the"),
        ((0.11, 0, 0.194), False, None, "these data can't rule out that it misplaces 20% of the"),
        ((0.25, 0.219, 0.271), True, None, "about 25% of the events (95% interval 21% to 28%)"),
        ((0.11, 0, 0.194), True, None, "may misplace anything up to 20% of the events"),
        (
            (0.03, 0, 0.04996),
            False,
            0.05,
            "4.996% of the events in any one stretch (95% confidence). Adequate",
        ),
        ((0.1, 0.0507, 0.14), True, 0.05, "5.07% to 14.00%). Inadequate"),
        (
            (0.03, 0.01, 0.05),
            True,
            0.05,
            "unclear whether the misfit is within the tolerance of 5%",
        ),
        ((1.5, 1.2, 1.9), True, None, "A share above 100% means"),
    ],
)
def test_the_size_in_words(size, rejected, tolerance, words):
    assert words in describe_size(Estimate(*size), rejected, tolerance)


@pytest.mark.parametrize("tolerance", [0, 1, 5, -0.1, np.nan, True, "5%", [0.05]])
def test_a_tolerance_is_a_share(tolerance):
    with pytest.raises(gofcore.InputError, match="between 0 and 1"):
        adequacy(None, tolerance)


def test_nothing_is_said_without_a_size():
    assert adequacy(None, 0.05) is adequacy(Estimate(0.1, 0, 0.2), None) is None
    assert size_cell(None) == describe_size(None, False, 0.05) == ""
