import pytest

import cosim
from cosim.formula import evaluate
from cosim.study.overrides import apply, parse_value
from cosim.study.schema import Time
from cosim.study.yamlfile import parse_yaml

BOMB = "a: &a [1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"{new}: &{new} [{', '.join([f'*{old}'] * 8)}]\n"
    for old, new in zip("abcdefgh", "bcdefghi", strict=True)
)


def test_scalars_are_read_as_people_mean_them():
    data, lines = parse_yaml("a: 1e5\nb: 010\nc: on\nd: 12:30\ne: 2019-01-14\nf:\ng: '1'", "x")
    assert data == {
        "a": 1e5,
        "b": 10,
        "c": "on",
        "d": "12:30",
        "e": "2019-01-14",
        "f": None,
        "g": "1",
    }
    assert lines["e",] == 5


def test_merge_keys_work():
    assert parse_yaml("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}", "x")[0]["b"] == {"x": 1, "y": 3}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: 1\na: 2", "line 2: 'a' is given twice"),
        ("a:\n\tb: 1", "line 2.*not tabs"),
        ("a: !!python/object/apply:os.getcwd []", "tag"),
        ("[" * 5000, "levels deep"),
        ("a: &a [*a]", "aliases"),
        (BOMB, "aliases"),
    ],
)
def test_bad_yaml_is_refused(text, cause):
    with pytest.raises(cosim.InputError, match=cause):
        parse_yaml(text, "study.yaml")


def test_another_controller_drops_the_old_options_and_keeps_the_new():
    study = {"controller": {"use": "mpc", "options": {"min_c": 60}}}
    changed = apply(study, {"controller.options.top_c": 58, "controller.use": "simple"})
    assert changed == {"controller": {"use": "simple", "options": {"top_c": 58}}}
    assert apply(study, {"controller.use": "mpc"}) == study


@pytest.mark.parametrize(
    ("text", "value"),
    [("3", 3), ("1e-3", 0.001), ("null", None), ("[1, 2]", [1, 2]), ("my #1.py:A", "my #1.py:A")],
)
def test_command_line_values(text, value):
    assert parse_value(text, "--set") == value


def test_formulas_are_arithmetic_only():
    assert evaluate("max(2 * a, 3) - (a > 1) + abs(-a) ** 2", {"a": 2.0}.get) == 7
    for formula in ("a.b.c", "[1]", "'x'", "lambda: 1", "1,5", "-" * 900 + "1", "abs()"):
        with pytest.raises(cosim.InputError):
            evaluate(formula, lambda name: 1.0)


@pytest.mark.parametrize(
    "text", ["2019-01-14", "14.01.2019", "1/14/2019", "2019/01/14", "14 Jan 2019"]
)
def test_dates_that_can_be_read_only_one_way(text):
    assert Time(start=text).start.isoformat() == "2019-01-14T00:00:00+00:00"
