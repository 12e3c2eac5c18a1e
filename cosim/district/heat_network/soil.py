"""The yearly wave of the soil's surface, from the study's outdoor temperature."""

from datetime import UTC, datetime

import numpy as np

from cosim.arrays import Floats
from cosim.clock import DAY_S, Clock
from cosim.district.inputs import Inputs, day_of_year
from cosim.district.signals import Signals
from cosim.inputs.weather.reference_years import reference_weather
from cosim.study.keys.heat import HeatNetwork

_YEAR = Clock(datetime(2019, 1, 1, tzinfo=UTC), 3600, 8760)
_FIT_DAYS = 270  # from which a series shows its own yearly wave
_CLIMATE_DAYS = 30  # over which a departure from the reference year is climate and not weather


def with_soil(network: HeatNetwork, inputs: Inputs, region: int, signals: Signals) -> HeatNetwork:
    """A study that gives `soil_mean_c` has a soil of its own, which is left as it is."""
    given = {*network.parameters, *network.inputs, *network.setpoints.values()}
    if "soil_mean_c" in given or (None, "soil_mean_c") in signals.origins:
        return network
    clock, outdoor_c = _outdoor_c(inputs)
    if (days := clock.steps * clock.step_s / DAY_S) >= _FIT_DAYS:
        wave = _fit(clock, outdoor_c)
    else:
        wave = _fit(_YEAR, reference_weather(region, _YEAR).outdoor_c)
        wave[1:] *= -1 if inputs.location_deg[0] < 0 else 1
        wave[0] += np.mean(outdoor_c - _terms(clock) @ wave) * min(days / _CLIMATE_DAYS, 1)
        warning = (
            f"the outdoor temperature covers only {days:.3g} days, so the soil follows German test "
            f"reference year {region}, moved to a mean of {wave[0]:.1f} C; give a year of weather, "
            "or heat_network.parameters.soil_mean_c"
        )
        signals.warnings[warning] = None
    fitted = {
        "soil_mean_c": np.clip(wave[0], -20, 60),
        "soil_amplitude_k": min(np.hypot(*wave[1:]), 30),
        "soil_coldest_day": np.arctan2(-wave[2], -wave[1]) / (2 * np.pi) % 1 * 365,
    }
    # Rounded, so that the last bits of a least-squares solver do not reach the results.
    own = {name: round(float(value), 2) for name, value in fitted.items()}
    return network.model_copy(update={"parameters": own | network.parameters})


def _outdoor_c(inputs: Inputs) -> tuple[Clock, Floats]:
    """All that the weather holds, or what was read of a profile that replaces its temperature."""
    weather = inputs.weather
    if weather is None or inputs.origins["outdoor_c"].source != weather.name:
        return inputs.clock, np.asarray(inputs.district["outdoor_c"][0], dtype=float)
    return (clock := weather.span or _YEAR), weather.at(clock).outdoor_c


def _terms(clock: Clock) -> Floats:
    days = day_of_year(clock.start) + (np.arange(clock.steps) + 0.5) * clock.step_s / DAY_S
    angle = 2 * np.pi * days / 365
    return np.column_stack([np.ones(clock.steps), np.cos(angle), np.sin(angle)])


def _fit(clock: Clock, outdoor_c: Floats) -> Floats:
    """The mean, and the yearly cosine and sine."""
    return np.asarray(np.linalg.lstsq(_terms(clock), outdoor_c, rcond=None)[0], dtype=float)
