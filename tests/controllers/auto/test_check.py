"""What `cosim check` says of the general controllers, and of users' planning models."""

import pytest
from auto_districts import BATTERIES, HEAT_PUMPS, write

STORE = {"level": "level_kwh", "capacity_kwh": 8, "power": "storing_kw", "setpoint": "-request_kw"}
STORE |= {"charge_kw": 4}


@pytest.fixture
def check(cli, tmp_path):
    def check(district, *settings, planning=None, body=None):
        if body:
            source = f"import cosim\nclass Mine(cosim.PlanningModel):\n    {body}\n"
            (tmp_path / "mine.py").write_text(source)
            planning = "{use: mine.py:Mine}"
        settings += (f"district.devices.cell.planning={planning}",) if planning else ()
        code, text = cli("check", write(tmp_path, district), *(f"--set={s}" for s in settings))
        return code, " ".join(text.split())

    return check


def test_it_says_what_is_planned_predicted_and_left_alone(cli):
    small = "--set=district.buildings=4", "--set=time.days=1"
    text, rules = (
        " ".join(cli("check", "homes", "--scenario", name, *small)[1].split())
        for name in ("price-perfect", "rules")
    )
    assert "pump is planned, through space_kw, water_kw" in text
    assert "house is planned, through the devices that it is wired to" in text
    assert "pump_limit_kw of pump is left alone, because its planning model does not set it" in text
    assert "pump is run by its rules" in rules and "house is" not in rules


def test_a_device_without_a_setpoint_is_only_predicted(check):
    spare = "{model: battery, prefix: spare_, inputs: {request_kw: load_kw - pv_kw}}"
    code, text = check(BATTERIES, f"district.devices.spare={spare}")
    assert code == 0 and "spare is predicted, and not commanded" in text


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("controller.options.leave=[run]", "run is left alone, because options.leave names it"),
        ("controller.options.leave=[walk]", "there is no setpoint 'walk'; choose from run"),
        ("district.devices.vessel.inputs.fed_kw=pv_kw", "its heat_kw feeds no store"),
    ],
)
def test_a_study_with_nothing_to_command_is_refused_with_the_cause(check, setting, words):
    code, text = check(HEAT_PUMPS, setting)
    assert code and words in text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"level": "levl_kwh"}, "levl_kwh (for the planning model of cell"),
        ({"drawn": "lod_kw"}, "did you mean 'load_kw'?"),
        ({"power": "load_kw"}, "of cell: the device has no output 'load_kw'; choose from"),
        ({"setpoint": "give_kw"}, "of cell: the device has no input 'give_kw'; choose from"),
        ({"capacity_kwh": "sise"}, "of cell: 'sise' is neither one of its parameters nor a column"),
        ({"efficiency": 95}, "of cell: options.efficiency is a share"),
        ({"full": 0}, "of cell: options.full and options.empty must differ"),
        ({"charge_kw": 0}, "cell.planning: give `charge_kw`"),
    ],
)
def test_a_wrong_option_is_named_with_its_device(check, options, words):
    code, text = check(BATTERIES, planning={"use": "store", "options": STORE | options})
    assert code and words in text and "Traceback" not in text


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("d.variable() * d.variable()", "cannot multiply two variables"),
        ("d.variable(0, d.variable())", "`high` cannot hold a variable"),
        ("d.variable(0, d.now('level_kwh').ravel())", "`high` has the shape (3,)"),
        ("d.balance(d.now('level_kwh'), 0, 0)", "must come from `level` or `variable`"),
        ("d.command('request_kw', d.variable(), lambda kw: kw.typo)", "mine.py"),
        ("d.command('request_kw', d.variable() + d.ahead('sun_kw'))", "the sensors sun_kw"),
    ],
)
def test_a_fault_in_a_users_planning_model_is_found_before_the_run(check, statement, words):
    code, text = check(BATTERIES, body=f"def plan(self, d): {statement}")
    assert code and "the planning model of cell" in text and words in text
