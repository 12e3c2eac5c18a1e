"""Archives that are refused, unit conversion, and `cosim fmu inspect`."""

import stat
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cosim_fmus
import fmpy
import numpy as np
import pytest

from cosim import InputError
from cosim.cli.fmu_inspect import inspect
from cosim.fmi import unzip
from cosim.fmi.archive import unpack
from cosim.fmi.instance import Instance
from cosim.fmi.units import UNITS, Declared, from_signals, to_signal

XML = """<fmiModelDescription fmiVersion="2.0" modelName="m" guid="1">
<CoSimulation modelIdentifier="m"/><ModelVariables/></fmiModelDescription>"""
HUGE = """<fmiModelDescription fmiVersion="3.0" modelName="m" instantiationToken="1">
<CoSimulation modelIdentifier="m"/><ModelVariables><Float64 name="x" valueReference="0">
<Dimension start="1000000000"/></Float64></ModelVariables></fmiModelDescription>"""
LINK = zipfile.ZipInfo("resources/link")
LINK.external_attr = (stat.S_IFLNK | 0o777) << 16


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"../escaped": ""}, "outside"),
        ({"a\\..\\..\\escaped": ""}, "outside"),
        ({LINK: "elsewhere"}, "is a link"),
        ({"big": "0" * 20_000}, "unpacks to"),
        ({str(n): "" for n in range(11)}, "the limit is 10"),
        ({unzip.DESCRIPTION: XML[:-5]}, "cannot use modelDescription"),
        ({unzip.DESCRIPTION: '<!DOCTYPE a [<!ENTITY e "x">]>' + XML}, "DOCTYPE"),
        ({unzip.DESCRIPTION: XML.replace("2.0", "1.0")}, "version is '1.0'"),
        ({unzip.DESCRIPTION: HUGE}, "array elements"),
        ({"binaries/win32/m.dll": ""}, "has binaries for win32"),
        ({f"binaries/{fmpy.platform}/other": ""}, "lacks binaries"),
        ({f"binaries/{fmpy.platform}/m{fmpy.sharedLibraryExtension}": "?"}, "Failed to load"),
    ],
)
def test_a_bad_archive_is_refused(tmp_path, monkeypatch, entries, message):
    monkeypatch.setattr(unzip, "MAX_BYTES", 10_000)
    monkeypatch.setattr(unzip, "MAX_FILES", 10)
    with zipfile.ZipFile(tmp_path / "m.fmu", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in ({unzip.DESCRIPTION: XML} | entries).items():
            archive.writestr(name, data)
    with pytest.raises(InputError, match=f"m.fmu.*{message}"):
        Instance(unpack(tmp_path / "m.fmu", tmp_path / "out"), "m")
    assert {path.name for path in tmp_path.iterdir()} <= {"m.fmu", "out"}


def test_text_is_no_fmu(tmp_path):
    (tmp_path / "m.fmu").write_text("model m end m;")
    with pytest.raises(InputError, match="zip archive"):
        unpack(tmp_path / "m.fmu", tmp_path / "out")


@pytest.mark.parametrize(
    ("unit", "relative", "value", "signal", "expected"),
    [
        ("K", False, 300, "a_c", 26.85),
        ("degF", False, 212, "a_c", 100),
        ("degF", True, 9, "a_k", 5),
        ("K", True, 5, "a_c", 5),
        ("Pa", False, 2e5, "a_bar", 2),
        ("J", False, 7.2e6, "a_kwh", 2),
        ("kg/h", False, 1800, "a_kg_s", 0.5),
        ("kW", False, 2, "a_w_set", 2000),
        ("1", False, 0.2, "a_pct", 20),
    ],
)
def test_conversions_both_ways(unit, relative, value, signal, expected):
    declared = Declared(unit, UNITS[unit], relative)
    out, back = to_signal("v", declared, signal), from_signals("v", declared, {signal: 1})
    assert out.apply(value) == pytest.approx(expected)
    values = np.random.default_rng(0).normal(0, 100, 20)
    assert back.apply(out.apply(values)) == pytest.approx(values)


@pytest.mark.parametrize(
    ("unit", "weights"),
    [("W", {"a_kw": 1, "b_w": 1}), ("degC", {"a_k": 1}), ("furlong", {"a_m": 1})],
)
def test_a_doubtful_conversion_is_refused(unit, weights):
    with pytest.raises(InputError, match="'v'"):
        from_signals("v", Declared(unit, UNITS.get(unit)), weights)


def test_inspect_lists_a_shipped_model(capsys):
    inspect("tank")
    rows = [line.split()[:3] for line in capsys.readouterr().out.splitlines()]
    assert ["rod_kw", "Real", "kW"] in rows
    with pytest.raises(InputError, match="did you mean 'tank'"):
        inspect("tnak")


def test_loading_in_several_threads_keeps_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    archive = unpack(cosim_fmus.fmu_path("tap"), tmp_path / "tap")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda number: Instance(archive, str(number)).close(), range(200)))
    assert Path.cwd() == tmp_path
