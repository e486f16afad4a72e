"""Families and configs that are too large are refused before they are built."""

import pytest

from gofcore import InputError, Model
from gofcore.pipeline.config_files import read_config


def nested(depth, width):
    if not depth:
        return "weibull"
    return {"family": "mixture", "options": {"components": [nested(depth - 1, width)] * width}}


def holding_itself():
    entry = {"family": "cure", "options": {}}
    entry["options"]["base"] = entry
    return entry


def multiplied(depth):
    return [multiplied(depth - 1)] * 9 if depth else 1


SPLINE, VAST = {"family": "spline", "options": {"knots": 20}}, multiplied(30)
REFUSED = [
    (nested(3, 5), "10 components in all"),
    (nested(2, 4), "10 components in all"),
    (nested(200, 2), "3 levels"),
    (holding_itself(), "3 levels"),
    (nested(1, 10_000), "2 to 5 families"),
    ({"family": "mixture", "options": {"components": [SPLINE] * 3}}, "68 parameters"),
    ({"family": "mixture", "options": {"components": VAST[:2]}}, "family by name"),
    ({"family": "cure", "options": {"base": {"other": VAST}}}, "within another"),
    ({"family": "spline", "options": {"knots": 10**5000}}, "0 to 20"),
    ({"family": "spline", "options": {"scale": VAST}}, "Unknown scale"),
    ({"family": "spline", "options": {"boundary": VAST}}, "boundary"),
    ({"family": "piecewise", "options": {"cuts": list(range(10_000))}}, "0 to 20"),
    ({"family": "gpd", "options": {"threshold": VAST}}, "must be a number"),
    ({"family": "weibull", "fixed": {"shape": 10**400}}, "finite number"),
]


@pytest.mark.parametrize("case", range(len(REFUSED)))
def test_nested_mixtures_are_refused(case):
    settings, words = REFUSED[case]
    with pytest.raises(InputError, match=words) as refusal:
        Model(**settings)
    assert len(str(refusal.value)) < 300


def test_families_within_the_limits_are_built():
    for settings, parameters in (
        ({"family": "cure", "options": {"base": nested(2, 3)}}, 27),
        ({"family": "mixture", "options": {"components": [nested(1, 5)] * 2}}, 29),
        ({"family": "mixture", "options": {"components": [SPLINE] * 2}}, 45),
    ):
        assert len(Model(**settings).law().parameters) == parameters


def aliases(form):
    lines = (f"a{k + 1}: &a{k + 1} " + form % ", ".join([f"*a{k}"] * 9) for k in range(30))
    return "\n".join(["a0: &a0 {x: 1}", *lines])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x: 1\nfamilies: [&a {family: cure, options: {base: *a}}]", r"line 2: \*a stands within"),
        ("&a {<<: *a}", "within its own anchor"),
        (aliases("[%s]"), "limit of 100,000"),
        (aliases("{<<: [%s]}"), "limit of 100,000"),
        ("a: " + "[" * 60 + "]" * 60, "40 levels"),
        ('{"a": ' + "[" * 5000 + "]" * 5000 + "}", "40 levels"),
    ],
    ids=range(6),
)
def test_a_config_that_has_no_end_is_refused(text, words, tmp_path):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError, match=words):
        read_config(tmp_path / "a.yaml")
