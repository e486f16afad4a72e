"""What any release has offered by name is still there, and the promises need nothing else."""

import ast
import inspect
import re
from functools import reduce
from pathlib import Path

import pytest
from datasets import ROOT, sample

import gofcore

EXPORTED = """
        ArtifactError Fit GroupResults InputError Result Sample fit gof_test read_sample Check
        Model check_family check_predictions load_results make_family Advice Answer Coefficient
        Estimate Family Observations
    """
ATTRIBUTES = {
    "Fit": """
        aic coefficient_errors coefficients covariate_centre family fixed law loglik message
        params point shifts standard_errors status theta warnings ancillary discrete effect
        formula hazard intervals label laws laws_on model observed_to_expected options predicted
        quantile ranges ratio_name ratio_of_events ratios robust sample stated survival answers
        at_means centred_coefficients coefficient_terms covariance cox_laws cumulative_hazard
        estimate_covariance is_partial knots likelihood old_dialect predict summary
    """,
    "GroupResults": "advice",
    "Result": """
        bandwidth calibration design draws family fit group kernel message multipliers n
        null_draws null_offset null_weights p_holm p_multiplier p_value part_p_values plot record
        sample score seed statistic status warnings advice check_p_values check_statistics checks
        failed_refits observed_to_expected p_any rejected worst_check adequacy asked_calibration
        binned dependence independence refits size sizes sizing tolerance wants_advice worst_box
    """,
    "Sample": """
        checksum count covariate_names covariates default_score describe design dropped_reasons
        dropped_rows event exact group group_labels groups high is_group low n n_censored n_events
        n_uninformative notes plain resolution rounding row_word shift source take time_label
        warnings window_edges window_high window_low cluster dither levels mass n_clusters
        n_left_censored position provenance row_number variables weight above_limit as_counts
        by_groups cause cause_labels group_word is_complete is_followed_up is_inspected_once
        is_read_as_survival limit_rows own_cause units
    """,
    "Check": "p_value statistic",
    "Model": """
        ancillary effect family fixed formula label law name options is_cox
    """,
    "Advice": """
        aic by by_reading by_settings findings group label listed misplaced model n_groups
        old_misplaced p_any proposal reading rejected settings size stated
    """,
    "Answer": "estimate extrapolated high low notes",
    "Coefficient": "column column_name covariates is_basis parameter term",
    "Estimate": "high low value",
    "Family": """
        hints invert locate log_axis log_cdf log_density log_never log_sf logit name parameters
        quantile recipe response support to_axis to_time
    """,
    "Observations": """
        above_limit as_counts by_groups cause cause_labels cluster count covariate_names
        covariates default_score describe design dither event exact group group_labels group_word
        groups high is_complete is_followed_up is_group is_inspected_once is_read_as_survival
        levels limit_rows low mass n n_censored n_clusters n_events n_left_censored own_cause
        plain position provenance row_number take units variables weight window_high window_low
    """,
}
ARGUMENTS = {
    "Fit": """
        family status message fixed params standard_errors coefficients coefficient_errors loglik
        aic warnings theta covariate_centre formula effect ancillary options robust ranges
        ratio_name discrete predicted ratio_of_events sample stated centred_coefficients
        estimate_covariance at_means coefficient_terms knots old_dialect
    """,
    "Fit.shifts": "sample",
    "GroupResults": "iterable",
    "Result": """
        status message kernel bandwidth score calibration multipliers draws seed statistic p_value
        p_multiplier warnings part_p_values null_offset null_weights null_draws sample fit group
        p_holm p_any check_p_values check_statistics worst_check failed_refits refits sizing
        binned dependence tolerance wants_advice asked_calibration
    """,
    "Result.plot": "alpha details",
    "Result.record": "dataset",
    "Sample": """
        covariates by time event censored cause entry trunc_lower trunc_upper inspection lower
        upper detection_limit origin count cluster weight categorical event_value no_event
        censoring unit date_format shift resolution rounding window_edges invalid_rows
        missing_limits decimal
    """,
    "Sample.take": "rows",
    "fit": "sample family fixed",
    "gof_test": """
        sample family kernel score calibration multipliers draws seed fixed bandwidth threads
        tolerance advice
    """,
    "read_sample": """
        source covariates by sheet delimiter encoding time event censored cause entry trunc_lower
        trunc_upper inspection lower upper detection_limit origin count cluster weight categorical
        event_value no_event censoring unit date_format shift resolution rounding window_edges
        invalid_rows missing_limits decimal
    """,
    "Check": "p_value statistic",
    "Fit.hazard": "times covariates",
    "Fit.intervals": "level",
    "Fit.laws_on": "sample",
    "Fit.quantile": "probabilities covariates",
    "Fit.ratios": "level",
    "Fit.survival": "times covariates",
    "Model": "family formula effect ancillary fixed options",
    "Model.law": "sample",
    "Result.rejected": "alpha",
    "check_family": "family params",
    "check_predictions": """
        sample survival times kernel score calibration multipliers draws seed bandwidth threads
        tolerance
    """,
    "load_results": "folder",
    "make_family": "name starts cumulative_hazard log_survival hazard ranges",
    "Advice": """
        label findings proposal by reading listed group settings aic p_any misplaced rejected
        by_reading by_settings old_misplaced n_groups stated
    """,
    "Answer": "estimate low high extrapolated notes",
    "Coefficient": "term column covariates is_basis parameter",
    "Estimate": "value low high",
    "Family": """
        name parameters log_density log_cdf log_sf quantile hints response support log_axis
    """,
    "Family.invert": "position theta",
    "Family.locate": "y theta",
    "Family.log_never": "theta rows",
    "Family.logit": "y theta",
    "Family.to_axis": "time",
    "Family.to_time": "y",
    "Fit.answers": "questions covariates level",
    "Fit.cumulative_hazard": "times covariates",
    "Fit.predict": "quantity at covariates given level",
    "Fit.summary": "level",
    "Observations": """
        design default_score low high window_low window_high event count variables levels group
        group_labels provenance weight cluster position row_number above_limit cause cause_labels
        own_cause limit_rows dither is_group
    """,
    "Observations.take": "rows",
}
RESULT_FIELDS = """
        dataset group design n family status message params loglik aic kernel score statistic
        calibration p_value p_multiplier p_holm events censored fixed standard_errors coefficients
        coefficient_errors bandwidth warnings p_any checks model intervals failed_refits
        observed_to_expected left_censored refits size size_low size_high sizes tolerance adequacy
        p_independence
    """
THE_COMMAND = "gofcore.cli.main.main"


def test_released_names_are_exported():
    assert set(EXPORTED.split()) <= set(gofcore.__all__)
    assert [name for name in gofcore.__all__ if not hasattr(gofcore, name)] == []


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_released_attributes_exist(name):
    kind = getattr(gofcore, name)
    # A sample also has the attributes of its provenance, which its class does not list.
    owner = sample("right") if issubclass(kind, gofcore.Observations) else kind
    fields = getattr(kind, "__dataclass_fields__", ())
    assert [a for a in ATTRIBUTES[name].split() if a not in fields and not hasattr(owner, a)] == []


@pytest.mark.parametrize("name", ARGUMENTS)
def test_released_arguments_are_taken(name):
    function = reduce(getattr, name.split("."), gofcore)
    assert set(ARGUMENTS[name].split()) <= set(inspect.signature(function).parameters)


def test_released_result_fields_exist():
    result = gofcore.gof_test(sample("right"), "weibull", draws=99)
    assert set(RESULT_FIELDS.split()) <= set(result.record())


def test_a_sample_says_what_its_groups_are():
    assert gofcore.Sample(time=[1, 2], by=["a", "b"]).group_word == "group"
    causes = gofcore.Sample(time=[1, 2], cause=["a", "b"], no_event=0)
    assert causes.group_word == causes.groups()["a"].group_word == "cause"


def public_names():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    imports = re.findall(r"^from (gofcore[\w.]*) import (.+)$", manual, re.MULTILINE)
    named = {f"{module}.{name}" for module, names in imports for name in names.split(", ")}
    return {THE_COMMAND, *named, *(f"gofcore.{name}" for name in dir(gofcore))}


def names_in(node):
    match node:
        case ast.Import(aliases):
            return [alias.name for alias in aliases]
        case ast.ImportFrom(module, aliases):
            return [f"{module}.{alias.name}" for alias in aliases]
        case ast.Attribute(ast.Name("gofcore"), name) if not name.startswith("__"):
            return [f"gofcore.{name}"]
        case ast.Attribute(_, name) if name.startswith("_") and not name.endswith("_"):
            return [f"gofcore.*.{name}"]
        case ast.Call(_, [ast.Constant(str(target)), *_]) if re.fullmatch(r"[\w.]+", target):
            return [target]  # as monkeypatch and importlib take it
    return []


def inner_names(source):
    used = {name for node in ast.walk(ast.parse(source)) for name in names_in(node)}
    return {name for name in used if re.match(r"gofcore\.", name)} - public_names()


@pytest.mark.parametrize("file", sorted(Path(__file__).parent.glob("*.py")), ids=lambda f: f.name)
def test_the_promises_use_public_names_alone(file):
    assert inner_names(file.read_text()) == set()


@pytest.mark.parametrize(
    "source",
    [
        "import gofcore.core",
        "from gofcore import api",
        "from gofcore.fitted import Fit",
        "gofcore.api.fit(sample)",
        "sample._coded",
        "patch.setattr('gofcore.api.fit', None)",
    ],
)
def test_each_way_to_an_inner_name_is_seen(source):
    assert len(inner_names(source)) == 1
