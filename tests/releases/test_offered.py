"""What a release offers keeps working, so `offered.txt` may only grow.

After adding something on purpose, run this file with Python to write the list anew.
"""

import inspect
from pathlib import Path

import cosim_fmus
import typer

import cosim
from cosim.cli import app
from cosim.errors import Problems
from cosim.plugins import registered
from cosim.results.kpis import definitions
from cosim.study.schema import Settings

PINNED = Path(__file__).with_name("offered.txt")


def arguments(label, function):
    names = [name for name in inspect.signature(function).parameters if name != "self"]
    return {label, *(f"{label}({name})" for name in names)}


def python_names():
    for name in cosim.__all__:
        item = getattr(cosim, name)
        if inspect.isfunction(item):
            yield from arguments(f"cosim.{name}", item)
            continue
        yield f"cosim.{name}"
        own = [base for base in item.__mro__ if base.__module__.startswith("cosim")]
        for member in {m for base in own for m in [*vars(base), *inspect.get_annotations(base)]}:
            if not member.startswith("_"):
                yield f"cosim.{name}.{member}"


def flags(command, label):
    yield label
    yield from (f"{label} {flag}" for p in command.params for flag in p.opts if flag[0] == "-")
    for name, child in getattr(command, "commands", {}).items():
        yield from flags(child, f"{label} {name}")


def offered():
    found = {*python_names(), *flags(typer.main.get_command(app), "cosim")}
    schema = Settings.model_json_schema()
    for name, section in (schema["$defs"] | {"study": schema}).items():
        found |= {f"key {name}.{key}" for key in section.get("properties", ())}
    for group in ("controllers", "forecasters"):
        for name, point in registered(group).items():
            kind = point.load()
            found |= arguments(f"{group} {name}", kind)
            found |= {f"{group} {name} -> {output}" for output in getattr(kind, "outputs", ())}
    found |= {f"kpi {name}" for name in definitions({})}
    for name in registered("studies"):
        study = cosim.load_study(name)
        for scenario in study.scenarios:
            found.add(f"study {name} scenario {scenario}")
            kpis = study._case(scenario, {}, Problems()).settings.kpis
            found |= {f"study {name} kpi {kpi}" for kpi in kpis}
    for model in cosim_fmus.models():
        found |= {f"model {model} {variable.name}" for variable in cosim_fmus.variables(model)}
    return found


def test_nothing_is_withdrawn_and_nothing_is_offered_by_accident():
    pinned, found = set(PINNED.read_text().splitlines()), offered()
    assert sorted(pinned - found) == []
    assert sorted(found - pinned) == []


if __name__ == "__main__":
    PINNED.write_text("\n".join(sorted(offered())) + "\n")
