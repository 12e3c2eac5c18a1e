"""What client and server agree on: limits, the token, and the JSON form of each message."""

import math
import os
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from cosim.control.interface import Building, District, Observation
from cosim.errors import InputError

VERSION = 1
MAX_BODY_BYTES = 64 * 2**20
NAME_LISTS = ("outputs", "required_sensors", "required_forecasts")  # in the reply to a setup

Message = dict[str, Any]


def token() -> str:
    text = os.environ.get("COSIM_TOKEN", "").strip()
    if not all("!" <= letter <= "~" for letter in text):
        raise InputError("COSIM_TOKEN may hold only ASCII letters, digits and punctuation")
    return text


def redact(text: str, secret: str) -> str:
    return text.replace(secret, "<token>") if secret else text


def dump(message: Message) -> bytes:
    """Floats get the shortest digits that read back exactly, several times faster than `json`."""
    return to_json(message, inf_nan_mode="null", fallback=lambda array: array.tolist())


def parse(body: bytes) -> Message:
    """Raises ValueError, also past the parser's nesting limit of about 200."""
    message = from_json(body, allow_inf_nan=False)
    if not isinstance(message, dict):
        raise ValueError("it is not a JSON object")
    return message


def write_site(site: Building) -> Message:
    message = {
        "name": site.name,
        "parameters": dict(site.parameters),
        "setpoints": dict(site.setpoints),
        "step_s": site.step_s,
        "zone": site.zone,
        "seed": site.seed,
    }
    if isinstance(site, District):
        message["buildings"] = [write_site(building) for building in site.buildings]
    return message


def read_site(message: Message, is_district: bool) -> Building:
    site = Building(
        str(message["name"]),
        {name: _number(value) for name, value in message["parameters"].items()},
        {
            name: (_number(low, -math.inf), _number(high, math.inf))
            for name, (low, high) in message["setpoints"].items()
        },
        int(message["step_s"]),
        str(message["zone"]),
        int(message["seed"]),
    )
    if not is_district:
        return site
    return District(**vars(site), buildings=[read_site(b, False) for b in message["buildings"]])


def write_observation(obs: Observation) -> Message:
    return {
        "time": obs.time.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "building": obs.building,
        "sensors": obs.sensors,
        "forecast": obs.forecast,
    }


def read_observation(message: Message) -> Observation:
    return Observation(
        datetime.fromisoformat(message["time"]),
        str(message["building"]),
        {
            name: np.array(value, dtype=float) if isinstance(value, list) else _number(value)
            for name, value in message["sensors"].items()
        },
        {name: np.array(values, dtype=float) for name, values in message["forecast"].items()},
    )


def write_values(answer: Any) -> Any:
    """Whatever a step returned. What is no number travels as text, for the run to refuse."""
    if isinstance(answer, Mapping):
        return {str(name): write_values(value) for name, value in answer.items()}
    if hasattr(answer, "tolist"):
        answer = answer.tolist()
    if isinstance(answer, list | tuple | range):
        return [write_values(value) for value in answer]
    if isinstance(answer, str):
        return answer
    return float(answer) if hasattr(answer, "__float__") else repr(answer)


def read_values(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: read_values(item) for name, item in value.items()}
    if isinstance(value, list):
        return [read_values(item) for item in value]
    return math.nan if value is None else value


def _number(value: Any, null: float = math.nan) -> float:
    return null if value is None else float(value)
