"""Meters and descriptions that are wrong, but would give plausible results."""

import pytest
from auto_districts import BATTERIES, HEAT_PUMPS, run, write

import cosim

HOURLY = {"time__step_s": 3600}
STORE = {"level": "level_kwh", "capacity_kwh": "capacity_kwh", "charge_kw": "nominal_kw"}
STORE |= {"discharge_kw": "nominal_kw", "power": "storing_kw", "setpoint": "-request_kw"}


def described(tmp_path, **options):
    keys = {
        "district__devices__cell__planning": {"use": "store", "options": STORE | options},
        "district__devices__cell__parameters__initial_kwh": 4,
        "grid__building_kw": "load_kw - pv_kw + cell_storing_kw",
    }
    return run(write(tmp_path, BATTERIES), "run", 1, **HOURLY, **keys)


@pytest.mark.parametrize("use", ["auto-mpc", "auto-rules"])
def test_swapped_signs_at_a_meter_fail_the_audit(tmp_path, use):
    keys = {"grid__building_kw": "load_kw - taken_kw + cell_discharge_kw", "controller__use": use}
    result = run(write(tmp_path, BATTERIES), "run", 0.25, **HOURLY, **keys)
    (text,) = (text for text in result.info["warnings"] if "signs at the meters" in text)
    assert "'taken_kw' is power that district.devices.cell draws, but is subtracted" in text
    assert "'cell_discharge_kw' is power that district.devices.cell gives, but is added" in text


@pytest.mark.parametrize(
    ("district", "meter", "words"),
    [
        (HEAT_PUMPS, "load_kw", "pump is planned, but no meter counts its pump_power_kw,"),
        (BATTERIES, "load_kw - cell_discharge_kw", "no meter counts its taken_kw,"),
    ],
)
def test_planned_power_on_no_meter_is_warned_of(cli, tmp_path, district, meter, words):
    study = write(tmp_path, district)
    assert "warning" not in cli("check", study)[1]
    assert words in " ".join(cli("check", study, f"--set=grid.building_kw={meter}")[1].split())
    result = run(study, "run", 0.25, **HOURLY, grid__building_kw=meter)
    assert any(words in text for text in result.info["warnings"])


def test_a_level_in_another_unit_than_full_is_refused(tmp_path):
    with pytest.raises(cosim.RunError, match=r"is 4, far outside .* options.full \(1\)"):
        described(tmp_path, full=1)


@pytest.mark.parametrize(("setpoint", "wrong"), [("-request_kw", False), ("request_kw", True)])
def test_a_device_that_keeps_missing_its_plan_is_counted(tmp_path, setpoint, wrong):
    result = described(tmp_path, setpoint=setpoint)
    assert bool(result.kpis["plan_misses"]) == wrong
    assert any("kept missing" in text for text in result.info["warnings"]) == wrong
