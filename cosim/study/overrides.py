"""Applies a scenario's or the command line's keys to a study."""

from collections.abc import Mapping, Sequence
from typing import Any

from cosim.errors import InputError
from cosim.study.yamlfile import Key, parse_yaml

# Below these keys come names of the user's own, which may hold dots.
FREE_NAMES = frozenset({"parameters", "inputs", "outputs", "curves", "columns", "units", "where"})


def split_key(dotted: str) -> Key:
    parts = dotted.strip().split(".")
    for depth, part in enumerate(parts[:-1], start=1):
        if part in FREE_NAMES:
            return (*parts[:depth], ".".join(parts[depth:]))
    return tuple(parts)


def parse_value(text: str, source: str) -> Any:
    """A command-line value. Only lists and mappings go through YAML, so a path stays whole."""
    text = text.strip()
    if text[:1] in "[{\"'" or not set(text) & set(" #:&*!|>%@`,"):
        return parse_yaml(text, source)[0]
    return text


def parse_assignment(text: str, flag: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{flag} {text}: write KEY=VALUE, such as seed=2")
    return key.strip(), value


def parse_sweeps(texts: Sequence[str]) -> dict[str, list[Any]]:
    sweep: dict[str, list[Any]] = {}
    for key, text in (parse_assignment(text, "--sweep") for text in texts):
        source = f"--sweep {key}"
        if key in sweep:
            raise InputError(f"{source} is given twice; list all its values once, as {key}=A,B,C")
        if any(part.strip().startswith(tuple("[{\"'")) for part in text.split(",")):
            sweep[key] = parse_value(f"[{text}]", source)  # these may hold commas of their own
        elif all(part.strip() for part in text.split(",")):
            sweep[key] = [parse_value(part, source) for part in text.split(",")]
        else:
            raise InputError(f"{source}={text} has an empty value; write {key}=A,B,C")
    return sweep


def nested(dotted: str, value: Any) -> dict[str, Any]:
    for part in reversed(split_key(dotted)):
        value = {part: value}
    return dict(value)


def apply(study: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `study` with dotted `overrides` merged in. Null removes a key."""
    result = _merge({}, study)
    # A new `use` drops the old one's options, so it must come before options set beside it.
    for key in sorted(overrides, key=lambda key: not key.endswith(".use")):
        result = _merge(result, nested(key, overrides[key]))
    return result


def _merge(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(old)
    if "use" in new and "use" in old and new["use"] != old["use"]:
        merged.pop("options", None)
    for key, value in new.items():
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, Mapping):
            below = merged.get(key)
            if isinstance(below, str):  # a plug-in given by its name alone
                below = {"use": below}
            merged[key] = _merge(below if isinstance(below, Mapping) else {}, value)
        else:
            merged[key] = value
    return merged
