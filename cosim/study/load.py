"""Loads a study and resolves one of its scenarios into checked settings."""

import importlib
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import PydanticSerializationError, to_jsonable_python

from cosim.errors import InputError, Problems, suggest
from cosim.plugins import registered
from cosim.study.files import map_files
from cosim.study.keys.campaign import CampaignDesign
from cosim.study.overrides import apply, nested, split_key
from cosim.study.schema import FORMAT, Settings
from cosim.study.yamlfile import Key, read_yaml
from cosim.user_code.script_classes import name_of


@dataclass(frozen=True)
class Case:
    """One scenario of a study, ready to run."""

    settings: Settings
    scenario: str
    source: str
    places: Mapping[Key, str] = field(default_factory=dict)

    def place(self, dotted: str) -> str:
        """Where a key was set, for the start of a message."""
        return _place(split_key(dotted), self.places, self.source)


class Study:
    """A study file with its scenarios. Make one with `load_study`."""

    path: Path
    name: str
    scenarios: list[str]

    def __init__(self, path: Path, overrides: Mapping[str, Any]) -> None:
        data, self._lines = read_yaml(path)
        if not isinstance(data, dict):
            raise InputError(f"{path}: a study is a YAML mapping; `cosim init` writes an example")
        if isinstance(data.get("format"), str) and data["format"].isdecimal():
            data["format"] = int(data["format"][:9])
        if isinstance(data.get("format"), int) and data["format"] > FORMAT:
            raise InputError(
                f"{path}: format {data['format']} is newer than this cosim reads ({FORMAT}); "
                "upgrade cosim"
            )
        scenarios = data.pop("scenarios", None) or {"default": {}}
        if not isinstance(scenarios, dict) or not all(
            isinstance(keys, dict | None) for keys in scenarios.values()
        ):
            raise InputError(f"{path}: scenarios: give each scenario as `name: {{key: value}}`")
        self._campaign = data.pop("campaign", None) or {}
        self.path = path
        self.name = str(data.setdefault("name", path.stem))
        self.scenarios = list(scenarios)
        self._data: dict[str, Any] = data
        self._scenarios = {name: keys or {} for name, keys in scenarios.items()}
        self._overrides = self._located(overrides)

    def __repr__(self) -> str:
        return f"<Study {self.name}: {', '.join(self.scenarios)}>"

    @cached_property
    def _design(self) -> tuple[CampaignDesign, list[str]]:
        """The campaign section, and its problems."""
        places = {key: f"{self.path}, line {line}" for key, line in self._lines.items()}

        def at(*key: str) -> str:
            return _place(("campaign", *key), places, str(self.path))

        try:
            design = CampaignDesign.model_validate(self._campaign)
        except ValidationError as error:
            found = [f"{at(*_key(d))}: {_explain(d, CampaignDesign)}" for d in error.errors()]
            return CampaignDesign.model_validate({}), found
        found = [
            f"{at('scenarios')}: there is no scenario '{name}'; {suggest(name, self.scenarios)}"
            for name in design.scenarios or ()
            if name not in self.scenarios
        ]
        first = next((name for name in design.scenarios or () if name in self.scenarios), None)
        data = apply(self._data, self._scenarios[first or self.scenarios[0]])
        for dotted, place, values in design.varied():
            key = split_key(dotted)
            for value in values:
                try:
                    Settings.model_validate(apply(data, {dotted: value}))
                except ValidationError as error:
                    # What depends on other keys is left to the check of each run.
                    found += [
                        f"{at(*place)}: {_explain(d, Settings)}"
                        for d in error.errors()
                        if _key(d)[: len(key)] == key
                        or (d["type"] == "extra_forbidden" and key[: len(d["loc"])] == _key(d))
                    ]
        return design, found

    def _located(self, overrides: Mapping[str, Any]) -> dict[str, Any]:
        """Files named by the caller are looked for in the caller's folder first."""

        def locate(file: str) -> str:
            here, there = Path(file).expanduser(), self.path.parent / file
            return file if there.exists() and not here.exists() else str(here.resolve())

        overrides = {key: _storable(key, value) for key, value in overrides.items()}
        return {
            key: map_files(nested(key, value), locate)
            for key, value in sorted(overrides.items(), key=lambda item: item[0][-4:] != ".use")
        }

    def _case(self, scenario: str | None, overrides: Mapping[str, Any], problems: Problems) -> Case:
        """Bad keys are added to `problems` and left out, so that the rest can be checked too."""
        if scenario is None and len(self.scenarios) > 1:
            raise InputError(f"{self.path}: name a scenario; {suggest('', self.scenarios)}")
        scenario = self.scenarios[0] if scenario is None else scenario
        if scenario not in self._scenarios:
            hint = suggest(scenario, self.scenarios)
            raise InputError(f"{self.path}: there is no scenario '{scenario}'; {hint}")
        for problem in self._design[1]:
            problems.add(problem)
        places = {key: f"{self.path}, line {line}" for key, line in self._lines.items()}
        for key in list(places):
            if key[:2] == ("scenarios", scenario) and len(key) > 2:
                places[(*split_key(key[2]), *key[3:])] = places[key]
        data = apply(self._data, self._scenarios[scenario])
        for dotted, change in [*self._overrides.items(), *self._located(overrides).items()]:
            data = apply(data, change)
            places[split_key(dotted)] = f"{self.path}, as set for this run"
        folder = self.path.parent
        data = map_files(data, lambda file: str((folder / Path(file).expanduser()).resolve()))
        return Case(_validate(data, places, self.path, problems), scenario, str(self.path), places)


def load_study(study: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Study:
    """Open a shipped study by name, or a study file or its folder.

    `overrides` maps dotted keys to values, as `--set` does, and holds for every scenario.
    """
    path = Path(study)
    if path.is_dir() and (path / "study.yaml").is_file():
        path /= "study.yaml"
    elif not path.is_file():
        if str(study) not in registered("studies"):
            raise InputError(
                f"'{study}' is not a study file, a folder with a study.yaml or a shipped study; "
                + suggest(str(study), registered("studies"))
            )
        path = shipped_folder(str(study)) / "study.yaml"
    return Study(path.resolve(), overrides or {})


def shipped_folder(name: str) -> Path:
    return Path(importlib.import_module(registered("studies")[name].module).__path__[0])


def _plain(value: Any) -> Any:
    """A value given from Python as a study file would hold it, at any depth."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, type):
        return name_of(value)
    if hasattr(value, "tolist"):
        if getattr(getattr(value, "dtype", None), "kind", "") == "M" and not hasattr(value, "dt"):
            value = value.astype("M8[us]")  # finer times would turn into integers
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if type(value) in (list, tuple, set):
        return type(value)(map(_plain, value))
    return value


def _storable(key: str, value: Any) -> Any:
    def refuse(item: Any) -> None:
        raise InputError(
            f"{key}: a {type(item).__name__} cannot be stored with the run; give numbers, text, "
            "lists, arrays or mappings of them, or the name of a file that holds it"
        )

    try:
        value = _plain(value)
    except RecursionError:
        raise InputError(f"{key}: the value holds itself, or is nested too deeply") from None
    with suppress(PydanticSerializationError):
        to_jsonable_python(value, fallback=refuse)
    return value


def _place(key: Key, places: Mapping[Key, str], source: str) -> str:
    below = [place for other, place in places.items() if other[: len(key)] == key]
    above = [places[key[:n]] for n in range(len(key), 0, -1) if key[:n] in places]
    found = above if key in places else below or above
    return f"{found[0] if found else source}: {'.'.join(key)}"


def _validate(
    data: dict[str, Any], places: Mapping[Key, str], path: Path, problems: Problems
) -> Settings:
    try:
        return Settings.model_validate(data)
    except ValidationError as error:
        details = error.errors()
    for detail in details:
        key = _key(detail)
        problems.add(f"{_place(key, places, str(path))}: {_explain(detail, Settings)}")
        removal: Any = None
        for part in reversed(key):
            removal = {part: removal}
        data = apply(data, removal)
    try:
        return Settings.model_validate(data)
    except ValidationError:
        problems.raise_any()
        raise


def _key(detail: Any) -> Key:
    return tuple(map(str, detail["loc"]))


def _explain(detail: Any, model: type[BaseModel]) -> str:
    key = _key(detail)
    if detail["type"] == "extra_forbidden":
        return f"unknown key; {suggest(key[-1], _keys_at(key[:-1], model))}"
    if detail["type"] == "missing":
        return "this key is missing; add it"
    if detail["type"] in ("model_type", "dict_type"):
        return f"should hold keys and values, but is {detail['input']!r:.60}"
    text: str = detail["msg"].removeprefix("Value error, ").removeprefix("Input ")
    return text if isinstance(detail["input"], dict) else f"{text}, but is {detail['input']!r:.60}"


def _keys_at(key: Key, model: type[BaseModel]) -> list[str]:
    kind: Any = model
    for part in key:
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            kind = kind.model_fields[part].annotation
            if type(None) in get_args(kind):
                kind = get_args(kind)[0]
        else:
            kind = get_args(kind)[-1]
    beside = ["scenarios", "campaign"] if kind is Settings else []
    return [*getattr(kind, "model_fields", ()), *beside]
