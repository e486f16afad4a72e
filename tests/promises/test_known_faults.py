"""Small inputs on which release 0.3.0 was wrong.

A case gets a random generator and a scratch folder, and returns whether the outcome is right. Most
compare two spellings of the same data, of which the plainer agrees with R's survival.
"""

import copy
import html
import json
import re
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from launcher import Launch
from projects import ENVIRONMENT
from scipy import optimize, stats

import gofcore
from gofcore import InputError, Model, Sample, fit, gof_test, read_sample

CASES = {}


def case(function):
    CASES[function.__name__] = function
    return function


def command(folder, *words):
    return Launch(["gofcore", *words], folder, ENVIRONMENT).finish()


def output(folder, *words):
    done = command(folder, *words)
    assert done.returncode == 0, done.stderr
    return done.stdout


def cohort(rng, n=300):
    rows = pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "z": rng.uniform(1, 5, n),
            "arm": rng.integers(0, 2, n),
            "site": rng.integers(1, 4, n),
        }
    )
    return rows.assign(
        time=10 * rng.weibull(1.3, n) * np.exp(0.4 * rows.x + 0.3 * rows.arm),
        event=1 * (rng.random(n) < 0.8),
    )


def read(rows, *covariates, **options):
    return read_sample(rows, time="time", event="event", covariates=list(covariates), **options)


def cox(sample, formula):
    return fit(sample, Model("cox", formula=formula))


def same(a, b):
    return a.status == b.status == "ok" and abs(a.loglik - b.loglik) < 1e-4


def said(work):
    """The refusal, or else the message and warnings."""
    try:
        done = work()
    except InputError as refusal:
        return str(refusal)
    return " ".join([*done.warnings, getattr(done, "message", "")])


def split_at(rows, cuts):
    edges = np.r_[0, cuts, np.inf]
    subject, k = np.nonzero(rows.time.to_numpy()[:, None] > edges[:-1])
    pieces = rows.iloc[subject].assign(subject=subject, entry=edges[k])
    return pieces.assign(
        event=pieces.event * (pieces.time <= edges[k + 1]),
        time=np.minimum(pieces.time, edges[k + 1]),
    )


def run(folder, rows, **dataset):
    """The workflow on one dataset. Gives its folder of results."""
    rows.to_csv(folder / "a.csv", index=False)
    dataset = {"path": "a.csv", "columns": {"time": "time", "event": "event"}, **dataset}
    (folder / "a.yaml").write_text(json.dumps({"datasets": {"a": dataset}}))
    output(folder, "run", "--configfile", "a.yaml")
    return folder / "results/a"


def page(results):
    return " ".join(
        html.unescape(re.sub(r"<[^>]+>", " ", (results / "report.html").read_text())).split()
    )


def kaplan_meier(folder, rows, at, *flags):
    """Survival with no model, as the command prints it."""
    rows.to_csv(folder / "a.csv", index=False)
    words = [
        "test",
        "a.csv",
        "--time",
        "time",
        "--event",
        "event",
        "--family",
        "weibull",
        "--no-advice",
        "--question",
        f"survival {at}",
        *flags,
    ]
    text = output(folder, *words)
    return float(re.search(r"Kaplan.Meier\D*([\d.]+)", text)[1])


def turnbull(folder, rows, question, *flags):
    """The command's answer with no model: the cell (None if there is no row), and whether it has a
    note."""
    rows.to_csv(folder / "a.csv", index=False)
    words = [
        "test",
        "a.csv",
        "--family",
        "lognormal",
        "--no-advice",
        "--draws",
        "99",
        "--question",
        question,
        *flags,
    ]
    text = output(folder, *words)
    row = re.search(r"Turnbull estimate  +(\S+(?: \S+)*)", text)
    return row and row[1], "Turnbull estimate:" in text


def two_sided(rng, codes):
    """Values censored below 1 and above 8, with codes for (exact, above, below), and SciPy's mu."""
    x = rng.lognormal(1, 1, 200)
    value, side = np.clip(x, 1, 8), (x > 8) * 1 - (x < 1)
    data = stats.CensoredData(value[side == 0], left=value[side < 0], right=value[side > 0])
    return pd.DataFrame({"value": value, "remark": np.array(codes)[side]}), np.log(
        stats.lognorm.fit(data, floc=0)[2]
    )


def product_limit(time, event, at):
    return stats.ecdf(stats.CensoredData.right_censored(time, event == 0)).sf.evaluate(at)


# The same data, spelled otherwise.


@case
def causes_on_dates_stay_at_risk_on_their_day(rng, folder):
    x = rng.integers(0, 2, 2000)
    a, b = rng.exponential(8, 2000), rng.exponential(8 * np.exp(-1.5 * x))
    days, start = (
        np.ceil(np.minimum(a, b)),
        np.datetime64("2020-01-01") + rng.integers(0, 300, 2000),
    )
    rest = {"cause": np.where(a < b, "a", "b"), "no_event": 0, "covariates": {"x": x}}
    return same(
        fit(Sample(time=days, **rest), "cox")["a"],
        fit(Sample(time=start + days.astype(int), origin=start, **rest), "cox")["a"],
    )


@case
def days_from_decimal_years_stay_tied(rng, folder):
    rows, first = cohort(rng), rng.integers(10000, 20000, 300)
    days = np.ceil(rows.time / 3)
    years = (1970 + (first + days) / 365.25) - (1970 + first / 365.25)
    return same(*(cox(read(rows.assign(time=time), "x"), "x") for time in (days, years)))


@case
def rows_that_overlap_by_rounding_count_once(rng, folder):
    rows = cohort(rng)
    months = split_at(rows.assign(time=np.ceil(rows.time)), np.arange(1, rows.time.max()))
    years = months.assign(
        entry=(months.entry / 12).round(10), time=(months.entry / 12).round(10) + 1 / 12
    )
    return same(
        *(cox(read(each, "x", entry="entry", cluster="subject"), "x") for each in (months, years))
    )


@case
def kaplan_meier_keeps_ties(rng, folder):
    rows, age = cohort(rng), rng.uniform(40, 80, 300).round(1)
    time = np.ceil(rows.time / 4) / 10
    found = kaplan_meier(folder, rows.assign(time=(age + time).round(1) - age), 0.3)
    return abs(found - product_limit(time, rows.event, 0.3)) < 1e-3


@case
def kaplan_meier_goes_on_through_a_shared_cut(rng, folder):
    rows = cohort(rng)
    found = kaplan_meier(
        folder, split_at(rows, [5]), 12, "--entry", "entry", "--cluster", "subject"
    )
    return abs(found - product_limit(rows.time, rows.event, 12)) < 1e-3


@case
def splitting_follow_up_leaves_a_cox_verdict(rng, folder):
    """No subject has two events, or two rows at one time."""

    def gap(rows):
        pieces = read(
            split_at(rows, np.arange(2, 40, 2)), "x", "arm", entry="entry", cluster="subject"
        )
        return abs(gof_test(read(rows, "x", "arm"), "cox").p_any - gof_test(pieces, "cox").p_any)

    return max(gap(cohort(rng, 100)) for _ in range(8)) < 0.04


@case
def a_logical_column_is_a_factor(rng, folder):
    rows = cohort(rng)
    sample = read(rows.assign(flag=rows.z > 3), "x", "z", "flag")
    return same(cox(sample, "x:flag"), cox(sample, "x:I(z > 3)"))


@case
def numbered_strata_are_levels(rng, folder):
    rows = cohort(rng, 600)
    rows["time"] = rng.exponential(size=600) * np.exp(0.7 * rows.x * (rows.site != 2))
    return (
        gof_test(read(rows, "x", "site"), Model("cox", formula="x + strata(site)"))
        .checks["interaction(x,site)"]
        .p_value
        < 1e-3
    )


@case
def many_strata_may_have_names(rng, folder):
    rows = cohort(rng, 400).assign(pair=np.arange(400) // 2)
    return same(
        *(
            cox(read(each, "x", "pair"), "x + strata(pair)")
            for each in (rows, rows.assign(pair="P" + rows.pair.astype(str)))
        )
    )


@case
def a_term_may_be_crossed_with_strata(rng, folder):
    sample = read(cohort(rng), "x", "site")
    return same(cox(sample, "x:strata(site)"), cox(sample, "x:factor(site) + strata(site)"))


@case
def constants_are_not_covariates_in_another_case(rng, folder):
    sample = read(cohort(rng).rename(columns={"x": "PI", "arm": "inf"}), "PI", "z", "inf")
    return same(
        cox(sample, "sin(pi * z) + cut(z, c(0, 2, Inf))"),
        cox(sample, "sin(3.141592653589793 * z) + I(z > 2)"),
    )


@case
def a_row_never_at_risk_changes_nothing(rng, folder):
    rows = cohort(rng, 40)
    wild = pd.concat([rows, rows[:1].assign(time=rows.time.min() / 2, event=0, arm=99999)])
    return same(*(cox(read(each, "arm"), "arm") for each in (rows, wild)))


@case
def a_fit_predicts_for_its_own_frame(rng, folder):
    rows = cohort(rng)
    rows = rows.assign(
        site=np.where(rows.arm, "St\xa0Anne", "North  Side"),
        wait=pd.to_timedelta(rows.z.round(), "D"),
    )
    return fit(read(rows, "site", "wait"), "weibull").survival(1.0, rows[:3]).shape == (3,)


@case
def polars_frames_are_frames(rng, folder):
    import polars

    rows = cohort(rng)
    theirs = polars.from_pandas(rows)
    samples = (
        read(theirs, "x"),
        Sample(time=theirs["time"], event=theirs["event"], covariates=theirs[["x"]]),
    )
    return all(same(cox(each, "x"), cox(read(rows, "x"), "x")) for each in samples)


@case
def a_blank_cause_can_mean_censored(rng, folder):
    rows = cohort(rng)
    rows["mode"] = np.where(rows.event, np.where(rows.arm, "wear", "shock"), None)
    found = fit(read_sample(rows, time="time", cause="mode", no_event=""), "weibull")["wear"]
    return same(found, fit(Sample(time=rows.time, event=rows["mode"] == "wear"), "weibull"))


@case
def a_covariate_is_asked_as_it_was_named(rng, folder):
    return (
        len(
            fit(read(cohort(rng).rename(columns={"x": "AGE"}), "age"), "weibull").predict(
                "quantile", 0.5, {"age": 0}
            )
        )
        == 1
    )


@case
def the_manuals_keyword_works(rng, folder):
    return gof_test(read(cohort(rng)), model="weibull").status == "ok"


@case
def a_flag_can_name_a_column_with_a_comma(rng, folder):
    cohort(rng).rename(columns={"x": "Age, years"}).to_csv(folder / "a.csv", index=False)
    words = ["test", "a.csv", "--covariates", "Age, years", "--family", "weibull", "--no-advice"]
    return command(folder, *words).returncode == 0


@case
def a_far_upper_end_leaves_a_gompertz_testable(rng, folder):
    """10000 stands for an open end, and the fit is the same to 8 digits. In 0.3.0: "very flat", and
    `not_testable` as no refit finds a maximum."""

    def tested(far):
        rows = {
            "lower": [0, 1, 2, 3, 4, 5, 1.5, 3.5, 6],
            "upper": [1, 2, 3, 4, 5, 6, far, far, far],
            "count": [5, 12, 15, 11, 9, 6, 4, 6, 30],
        }
        return gof_test(Sample(**rows), "gompertz", draws=99, advice=False)

    far = tested(1e4)
    return tested(np.inf).status == far.status == "ok" and "very flat" not in " ".join(far.warnings)


# Wrong in silence.


@case
def one_outlier_hides_no_misfit_under_weights(rng, folder):
    def rejected():
        x = rng.normal(size=200)
        time = np.r_[0.001, np.exp(2 + 0.4 * x + 0.5 * x**2 + 0.7 * rng.normal(size=200))[1:]]
        return gof_test(
            Sample(time=time, weight=rng.uniform(1, 3, 200), covariates={"x": x}), "lognormal"
        ).rejected()

    return sum(rejected() for _ in range(20)) >= 16


@case
def cnsr_as_a_cause_is_questioned(rng, folder):
    """In a trial table, CNSR = 0 is the event."""
    rows = cohort(rng).assign(CNSR=rng.integers(0, 3, 300))
    return "CNSR" in said(lambda: read_sample(rows, time="time", cause="CNSR"))


@case
def survival_from_repeated_events_has_a_note(rng, folder):
    """There exp(-H) is not the chance of no event."""
    times = np.cumsum(rng.exponential(size=(80, 30)) / rng.gamma(1, 1, (80, 1)), axis=1)
    entry = np.c_[np.zeros(80), times[:, :-1]]
    subject, k = np.nonzero(entry < 2)
    sample = Sample(
        entry=entry[subject, k],
        time=np.minimum(times[subject, k], 2),
        event=times[subject, k] <= 2,
        cluster=subject,
        covariates={"arm": subject % 2},
    )
    return bool(
        re.search(
            "recurr|repeat|several events",
            fit(sample, "cox").predict("survival", 1, {"arm": 0}).note[0],
        )
    )


@case
def one_covariate_in_two_units_is_named(rng, folder):
    rows = cohort(rng)
    rows["kg"] = 75 + 12 * rows.x
    return "lb" in said(
        lambda: cox(read(rows.assign(lb=(rows.kg * 2.2046).round(3)), "kg", "lb"), "kg + lb")
    )


@case
def lifelines_clusters_are_not_dropped(rng, folder):
    from lifelines import CoxPHFitter

    rows = cohort(rng).assign(hospital=np.arange(300) // 4)
    theirs = CoxPHFitter().fit(rows, "time", "event", formula="x", cluster_col="hospital")
    return "hospital" in said(lambda: gof_test(read(rows, "x"), theirs))


@case
def lifelines_formulas_keep_their_columns(rng, folder):
    from lifelines import CoxPHFitter

    rows = cohort(rng)
    formulas = (
        "{np.log(z) * np.log(site)}",
        "x:I(z > 3)",
        "bs(z, df=4, lower_bound=0, upper_bound=6)",
    )
    fitted = [CoxPHFitter().fit(rows, "time", "event", formula=formula) for formula in formulas]
    return all(
        abs(fit(read(rows, "x", "z", "site"), each).loglik - each.log_likelihood_) < 1e-3
        for each in fitted
    )


@case
def lifelines_missing_intercept_is_named(rng, folder):
    from lifelines import WeibullAFTFitter

    rows = cohort(rng)[["time", "event", "x"]]
    return "intercept" in said(
        lambda: fit(
            read(rows, "x"), WeibullAFTFitter(fit_intercept=False).fit(rows, "time", "event")
        )
    )


@case
def a_deleted_artifact_is_made_again(rng, folder):
    """That is the remedy which the message on a damaged file names."""
    rows = cohort(rng)
    (run(folder, rows, families=["weibull", "gamma"]) / "weibull/cvm/bootstrap.nc").unlink()
    return len(gofcore.load_results(run(folder, rows, families=["weibull", "gamma"]))) == 2


@case
def results_hold_no_column_that_was_not_named(rng, folder):
    """People share a folder of results. To match the rows of predictions, a keyed digest would
    do."""
    import xarray

    results = run(
        folder,
        cohort(rng).assign(email=[f"person{k}@example.org" for k in range(300)]),
        families=["weibull"],
    )
    nodes = [node for path in results.rglob("*.nc") for node in xarray.open_datatree(path).subtree]
    return not any(
        "person17@"
        in str([node.attrs, *(each.values.tolist() for each in node.variables.values())])
        for node in nodes
    )


@case
def small_strata_leave_entry_independent(rng, folder):
    """In 0.3.0 a third of these samples are said to have dependent entry."""

    def alarmed():
        site, entry = np.arange(600) % 100, rng.uniform(0, 1, 600)
        time = rng.weibull(1.5, 600) * rng.lognormal(0, 0.3, 100)[site]
        rows = pd.DataFrame(
            {"time": time, "entry": entry, "event": 1, "site": site, "x": rng.normal(size=600)}
        )[time > entry]
        return (
            gof_test(
                read(rows, "x", "site", entry="entry"), Model("cox", formula="x + strata(site)")
            ).independence.p_value
            < 0.05
        )

    return sum(alarmed() for _ in range(100)) <= 12


@case
def coarse_times_reject_no_true_cox_model_in_silence(rng, folder):
    """Efron's rule gives 0.76 for a coefficient of 1. The grouped-time likelihood would be
    right."""
    x = rng.normal(size=2000)
    result = gof_test(
        Sample(
            time=np.ceil(rng.exponential(np.exp(-x))),
            resolution=1,
            rounding="up",
            covariates={"x": x},
        ),
        "cox",
        advice=False,
    )
    return not result.rejected(0.001) or bool(
        re.search(r"\btie[sd]\b|coarse", " ".join(result.warnings))
    )


@case
def one_recorded_time_shows_no_change_with_time(rng, folder):
    x = rng.normal(size=2000)
    checks = gof_test(
        Sample(
            time=np.ones(2000), event=rng.exponential(np.exp(-1.5 * x)) < 1, covariates={"x": x}
        ),
        "cox",
    ).checks
    return "time(x)" not in checks or checks["time(x)"].p_value > 0.01


@case
def a_printed_ratio_is_free_of_the_unit_of_time(rng, folder):
    """Where a term also acts on the shape, leave its ratio out, or give it at named times."""
    result = gof_test(
        read(cohort(rng), "arm"),
        Model("spline", options={"knots": 1}, formula="arm", ancillary={"gamma1": "arm"}),
        advice=False,
    )
    printed = re.findall(r"([\d.]+) \([\d.]+ to ", str(result))
    return not any(
        abs(float(each) / np.exp(result.fit.coefficients["arm"]) - 1) < 0.01 for each in printed
    )


@case
def a_count_of_five_or_more_may_be_five(rng, folder):
    """In 0.3.0 it is read as 6 or more: the mean is 0.17 too high, and the family is rejected."""
    k = rng.poisson(3, 2000)
    right = optimize.minimize_scalar(
        lambda m: (
            -stats.poisson.logpmf(k[k < 5], m).sum() - (k >= 5).sum() * stats.poisson.logsf(4, m)
        ),
        bounds=(1, 9),
    ).x

    def is_right(top):
        try:
            found = fit(
                read_sample(pd.DataFrame({"k": np.where(k >= 5, top, k.astype(str))}), time="k"),
                "poisson",
            )
        except InputError:
            return True
        return abs(found.params["mean"] - right) < 1e-3 or bool(found.warnings)

    return all(is_right(top) for top in (">4", ">=5", "≥5", "5+"))


@case
def a_less_than_remark_is_never_right_censored(rng, folder):
    """With `<` and `>` in one column, the refusal offers two hints. `left` reads both rightly;
    `right` reads `<` as `>`, with no warning."""
    rows, mu = two_sided(rng, ["=", ">", "<"])
    try:
        sample = read_sample(rows, time="value", censored="remark", censoring="right")
    except InputError:
        return True
    return abs(fit(sample, "lognormal").params["mu"] - mu) < 1e-3 or "'<'" in " ".join(
        sample.warnings
    )


@case
def a_median_among_non_detects_is_not_their_limit(rng, folder):
    """Three quarters are <1.5, so the median is only known to be <1.5. In 0.3.0: a plain 1.5."""
    values = stats.lognorm(1, 0, 0.75).ppf((np.arange(40) + 0.5) / 40)
    rows = pd.DataFrame({"value": [f"{each:.2f}" if each > 1.5 else "<1.5" for each in values]})
    cell, noted = turnbull(folder, rows, "quantile 0.5", "--time", "value")
    return noted or cell != "1.5"


@case
def turnbull_reaches_the_last_follow_up(rng, folder):
    """The last event is by 24, and 40 of 100 are followed to 60: S(36) = 0.4, as in R's survfit. In
    0.3.0: no row."""
    rows = pd.DataFrame(
        {"lower": [0, 6, 12, 60], "upper": [6, 12, 24, np.inf], "count": [25, 20, 15, 40]}
    )
    return turnbull(folder, rows, "survival 36")[0] == "0.4"


@case
def a_rare_cox_quantile_is_extrapolated(rng, folder):
    return bool(
        cox(read(cohort(rng), "x"), "x").predict("quantile", 1e-5, {"x": 0}).extrapolated[0]
    )


@case
def the_hazard_at_zero_is_its_limit(rng, folder):
    """A Weibull's is infinite below shape 1, and 0 above. In 0.3.0: about 1e+90, with an
    interval."""
    falling, rising = (
        fit(Sample(time=100 * rng.weibull(shape, 400)), "weibull") for shape in (0.7, 1.2)
    )
    return (
        falling.predict("hazard", 0).estimate[0] == np.inf
        and rising.predict("hazard", 0).estimate[0] == 0
    )


@case
def limits_of_a_mean_rise_with_its_horizon(rng, folder):
    def rises():
        time, limit = (
            np.where(rng.random(300) < 0.5, np.inf, rng.lognormal(0.9, 1.0, 300)),
            rng.uniform(5, 8, 300),
        )
        found = fit(Sample(time=np.minimum(time, limit), event=time <= limit), "mixture")
        return (
            found.status != "ok"
            or not (np.diff(found.predict("mean", [15, 20, 40, 100]).low) < -1e-3).any()
        )

    return all(rises() for _ in range(6))


@case
def a_doubtful_cure_leaves_a_finite_mean_possible(rng, folder):
    """If the data allow that nobody is cured, the mean's interval is not infinity to infinity."""

    def possible():
        time, limit = rng.lognormal(1.5, 1.4, 300), rng.uniform(5, 8, 300)
        sample = Sample(time=np.minimum(time, limit), event=time <= limit)
        cure = fit(sample, Model("cure", options={"base": "lognormal"}))
        return (
            cure.status != "ok"
            or cure.loglik - fit(sample, "lognormal").loglik > 1.9
            or np.isfinite(cure.predict("mean").low[0])
        )

    return all(possible() for _ in range(8))


@case
def a_return_level_near_the_upper_end_has_a_lower_limit(rng, folder):
    """In 0.3.0: 0, and "the data give it no lower limit". The profile ends near the largest
    value."""
    x, p, xi = (
        stats.genpareto(-0.65, 0, 2).ppf((np.arange(100) + 0.5) / 100),
        0.9999,
        np.linspace(-0.99, -0.01, 2000)[:, None],
    )
    found = fit(Sample(time=x), "gpd")
    answer = found.predict("quantile", p)

    def drop(level):
        loglik = (
            stats.genpareto.logpdf(x, xi, 0, level * xi / ((1 - p) ** -xi - 1)).sum(axis=1).max()
        )
        return max(loglik, -1e9) - found.loglik + stats.chi2(1).ppf(0.95) / 2

    return abs(answer.low[0] / optimize.brentq(drop, np.median(x), answer.estimate[0]) - 1) < 0.01


@case
def stored_results_keep_their_tolerance(rng, folder):
    return (
        gofcore.load_results(run(folder, cohort(rng), families=["weibull"], tolerance=0.3))[
            0
        ].adequacy
        == "adequate"
    )


# Crashes.


@case
def a_dropped_cox_column_can_be_plotted(rng, folder):
    return bool(
        gof_test(read(cohort(rng), "x", "arm"), Model("cox", formula="x * arm + strata(arm)"))
        .plot()
        .axes
    )


@case
def lifelines_mixture_cure_is_restated(rng, folder):
    from lifelines import MixtureCureFitter, WeibullFitter

    rows = cohort(rng)
    rows.loc[::3, ["time", "event"]] = 100.0, 0
    theirs = MixtureCureFitter(WeibullFitter()).fit(rows.time, rows.event)
    return abs(fit(read(rows), theirs).loglik - theirs.log_likelihood_) < 0.01


@case
def a_backtick_in_a_name_is_text(rng, folder):
    arm = rng.integers(0, 2, 400)
    rows = pd.DataFrame(
        {"time": rng.weibull(1 + 3 * arm), "event": 1, "patient`s arm": np.where(arm, "u", "v")}
    )
    return bool(str(gof_test(read(rows, "patient`s arm"), "weibull")))


@case
def each_subject_may_have_its_own_window(rng, folder):
    rows = cohort(rng)
    found, so_far = fit(read(rows, "x"), "weibull"), rows.time[:3].to_numpy()
    alone = [
        found.predict("quantile", 0.5, {"x": rows.x[i]}, given=(so_far[i], None)).estimate[0]
        for i in range(3)
    ]
    return np.allclose(
        found.predict("quantile", 0.5, rows[:3], given=(so_far, None)).estimate, alone
    )


@case
def cox_survival_needs_little_memory(rng, folder):
    rows = cohort(rng, 4000)
    found = cox(read(rows, "x"), "x")
    found.survival(1.0, {"x": 0.0})
    tracemalloc.start()
    found.survival(1.0, rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak < 20e6


@case
def a_model_equals_its_copy(rng, folder):
    return copy.deepcopy(model := Model(stats.fisk)) == model


@case
def groups_and_causes_may_join_to_one_text(rng, folder):
    rows = cohort(rng).assign(
        a=np.where(np.arange(300) % 2, "u, v", "u"), b=rng.choice(["w", "v, w", "censored"], 300)
    )
    return len(gof_test(read_sample(rows, time="time", by="a", cause="b"), "weibull")) == 4


@case
def a_far_covariate_is_extrapolated(rng, folder):
    return bool(
        fit(read(cohort(rng), "x"), "weibull").predict("quantile", 0.5, {"x": 1e4}).extrapolated[0]
    )


# Limits.


@case
def causes_count_toward_the_limit_of_groups(rng, folder):
    rows = cohort(rng, 100_000).assign(
        lot=np.arange(100_000) % 1000, mode=rng.integers(1, 51, 100_000)
    )
    return "limit" in said(
        lambda: read_sample(rows, time="time", cause="mode", no_event=1, by="lot")
    )


@case
def a_million_answers_are_refused_at_once(rng, folder):
    """They would take hours, in a job that asks for four minutes."""
    cohort(rng).to_csv(folder / "a.csv", index=False)
    question = {
        "quantity": "survival",
        "at": list(range(1, 1001)),
        "covariates": {"x": list(range(1000))},
    }
    (folder / "a.yaml").write_text(
        json.dumps(
            {"datasets": {"a": {"path": "a.csv", "covariates": ["x"], "questions": [question]}}}
        )
    )
    done = command(folder, "run", "-n", "--configfile", "a.yaml")
    return done.returncode != 0 and "limit" in done.stdout + done.stderr


# Sentences that are false.


@case
def the_page_keeps_names_and_tells_the_truth(rng, folder):
    families = [{"family": "weibull", "formula": "x", "name": "weibull-2020"}]
    text = page(run(folder, cohort(rng), covariates=["x", "z"], families=families))
    return "weibull-2020" in text and "(x, z) entered" not in text


@case
def raw_times_are_not_called_adjusted(rng, folder):
    return not any(
        "adjusted" in axes.get_xlabel()
        for axes in gof_test(read(cohort(rng), "x"), "cox").plot().axes
    )


@case
def merged_spellings_are_not_said_to_be_apart(rng, folder):
    rows = cohort(rng, 12).assign(state=["a", "b", "alive"] * 3 + ["a", "b", "ALIVE"])
    sample = read_sample(rows, time="time", cause="state", no_event="alive")
    return sample.n_censored == 3 or "kept apart" not in " ".join(sample.warnings)


@case
def matched_controls_are_no_non_detects(rng, folder):
    rows = cohort(rng, 600).assign(
        time=1.0, event=np.arange(600) % 3 == 0, trio=np.arange(600) // 3
    )
    return "non-detect" not in said(
        lambda: gof_test(read(rows, "x", "trio"), Model("cox", formula="x + strata(trio)"))
    )


@case
def a_hint_that_is_given_works(rng, folder):
    """Neither the time, nor a function or its package, can be listed as a covariate."""
    sample = read(cohort(rng), "x", "z")
    return not any(
        "List it under" in said(partial(cox, sample, formula))
        for formula in ("x + x:time", "splines::ns(z, 3)")
    )


@case
def crossing_hazards_are_not_called_harmless(rng, folder):
    """The hazard ratio is 1.2, and later 0.7."""
    arm, wait, limit = (
        np.arange(8000) % 2,
        rng.exponential(1 / 0.06, 8000),
        rng.uniform(24, 48, 8000),
    )
    time = np.where(arm, np.where(wait < 7.2, wait / 1.2, 6 + (wait - 7.2) / 0.7), wait)
    return not re.search(
        "may serve|outliers",
        str(
            gof_test(
                Sample(time=np.minimum(time, limit), event=time <= limit, covariates={"arm": arm}),
                "cox",
            )
        ),
    )


@case
def the_stated_reference_is_the_models(rng, folder):
    rows = cohort(rng)
    text = page(
        run(
            folder,
            rows.assign(arm=np.where(rows.arm, "drug", "placebo")),
            covariates=["arm"],
            families=[{"family": "cox", "formula": 'C(arm, reference="placebo")'}],
        )
    )
    return "of 'arm' is 'drug'" not in text


@case
def a_group_is_not_called_a_cause(rng, folder):
    rows = cohort(rng).assign(
        state=rng.choice(["wear", "shock", "censored"], 300),
        plant=rng.choice(["north", "south"], 300),
    )
    return "cause north" not in str(
        gof_test(read_sample(rows, time="time", cause="state", by="plant"), "weibull", advice=False)
    )


@case
def a_code_named_none_is_found(rng, folder):
    """In 0.3.0: the column "does not hold the event_value 'none'. Found: '='", though no cell is
    '='."""
    rows, _ = two_sided(rng, ["none", "right", "left"])
    return "'='" not in said(
        lambda: read_sample(
            rows, time="value", event="remark", event_value="none", censoring="left"
        )
    )


@case
def doubling_dilutions_are_given_a_hint_that_works(rng, folder):
    """A reading v means (v/2, v]. The warning names only `resolution`, which silences it and leaves
    the true family rejected."""
    top = 2 ** np.ceil(np.log2(rng.lognormal(0, 1.3, 300)))
    rows = pd.DataFrame(
        {"MIC": ["<=0.25" if each <= 0.25 else ">8" if each > 8 else f"{each:g}" for each in top]}
    )
    return bool(
        re.search(
            "`lower`|dilution|doubl",
            said(lambda: gof_test(read_sample(rows, time="MIC"), "lognormal", advice=False)),
        )
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", CASES)
def test_the_outcome_is_right(name, tmp_path):
    assert CASES[name](np.random.default_rng(0), tmp_path)
