import copy
import json
import sys
import zipfile
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from pandapower.io_utils import to_dict_of_dfs

from cosim.district.buildings import Buildings
from cosim.district.grid import load_grid
from cosim.errors import InputError
from cosim.grid.netfile import built_in_net, read_net
from cosim.grid.power_flow import PowerFlow
from cosim.grid.signals import FAILED, FIRST_BUILDING, RETRIED
from cosim.inputs.tables.table import read_table
from cosim.study.files import named_files
from cosim.study.keys.grid import BUILT_IN_NETS, Grid

FOREIGN = {"_module": "this", "_class": "s", "_object": "1"}


def grid_of(count=14, table=None, **keys):
    buildings = Buildings([f"b{i}" for i in range(count)], table, np.arange(count))
    return load_grid(SimpleNamespace(settings=SimpleNamespace(grid=Grid(**keys))), buildings)


def frame(content, **more):
    kind = {"_module": "pandas.core.frame", "_class": "DataFrame"}
    return json.dumps(kind | {"_object": content, "orient": "split"} | more)


@pytest.mark.parametrize(
    ("file", "route"),
    [
        ("kerber_dorfnetz", "fast"),
        ("lv_schutterwald", "fast"),
        ("example_2.0.1.json", "pandapower"),
        ("example_2.14.11.json", "pandapower"),
    ],
)
def test_equal_to_runpp(request, file, route):
    if file.endswith(".json"):
        file = str(request.getfixturevalue("reference_data") / "user-files" / file)
    grid = grid_of(file=file)
    flow = PowerFlow(grid, "fast", 1.0)
    power_kw = np.random.default_rng(1).uniform(-5, 10, 14)
    net = copy.deepcopy(grid.net)
    pp.create_loads(net, [*grid.buses, grid.plant_bus], np.append(power_kw, 3) / 1e3)
    pp.runpp(net, tolerance_mva=1e-9, numba=False, run_control=route != "fast")
    assert flow.route == route
    voltage_pu = flow.solve(power_kw, 3)[FIRST_BUILDING:]
    assert voltage_pu == pytest.approx(net.res_bus.vm_pu[grid.buses].to_numpy(), abs=1e-8, rel=0)


def test_built_in_names_are_no_files_and_give_the_same_net_each_time():
    assert all(hasattr(pandapower.networks, name) for name in BUILT_IN_NETS.values())
    assert named_files({"grid": {"file": "kerber_dorfnetz"}}) == []
    assert named_files({"grid": {"file": "net.json"}}) == ["net.json"]
    first, second = (built_in_net("create_kerber_dorfnetz") for _ in range(2))
    assert first.line.equals(second.line)
    with pytest.raises(InputError, match="did you mean 'kerber_dorfnetz'"):
        grid_of(file="kerber_dorfnez")


def test_mapping_and_own_loads(tmp_path):
    net = pandapower.networks.panda_four_load_branch()
    # The sheets of pandapower.to_excel, which itself needs xlsxwriter.
    with pd.ExcelWriter(file := str(tmp_path / "net.xlsx"), engine="openpyxl") as book:
        for name, sheet in to_dict_of_dfs(net, include_empty_tables=False).items():
            sheet.to_excel(book, sheet_name=name)
    grid = grid_of(2, file=file)
    assert (grid.buses, grid.plant_bus) == ([3, 5], 1)
    assert grid.net.load.in_service.tolist() == [True, False, True, False]
    pp.to_json(net, file := str(tmp_path / "net.json"))
    (tmp_path / "b.csv").write_text("building,bus\nb0,BUS3\nb1,4\nb2,\n")
    table = read_table(tmp_path / "b.csv", [])
    grid = grid_of(3, table, file=file, buses={"b2": 5}, plant_bus="bus4", own_loads="drop")
    assert (grid.buses, grid.plant_bus) == ([2, 4, 5], 3)
    assert not grid.net.load.in_service.any()
    with pytest.raises(InputError, match=r"(?s)no bus 99.*no bus for b2"):
        grid_of(3, table, file=file, buses={"b0": 99})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(FOREIGN), "this.s"),
        (json.dumps(FOREIGN).replace("_m", "\\u005fm") + " and more", "this.s"),
        (frame(json.dumps({"data": [[FOREIGN]]})), "this.s"),
        (frame("/elsewhere/table.json"), "not valid JSON"),
        (frame("{}", engine="pyarrow"), "'engine'"),
        (frame("{}", dtype={"a": "U999999999"}), "column type"),
        (frame(json.dumps({"index": [0] * 2000, "columns": [0] * 2000})), "a table has more"),
        ("[" * 50 + "]" * 50, "nested"),
        ("[" * 100_000, "nested"),
        ("[" + "0," * 2_000_001, "values"),
        ('{"a": 1}', "to_json"),
    ],
    ids=range(11),
)
def test_json_is_screened(tmp_path, text, message):
    (path := tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_net(path)
    assert "this" not in sys.modules


def test_workbooks_are_screened_and_pickles_refused(tmp_path):
    path = tmp_path / "net.xlsx"
    for cell, value, message in [("B2", json.dumps(FOREIGN), "this.s"), ("XFD9999", 1, "large")]:
        book = openpyxl.Workbook()
        book.active[cell] = value
        book.save(path)
        with pytest.raises(InputError, match=message):
            read_net(path)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(20_000_001))
    with pytest.raises(InputError, match="too large"):
        read_net(path)
    with pytest.raises(InputError, match="from_pickle"):
        read_net(tmp_path / "net.p")


def test_a_hunting_tap_changer_is_held_and_counted():
    grid = grid_of(2, file="simple_four_bus_system")
    pp.runpp(grid.net, numba=False)
    held_pu = grid.net.res_bus.vm_pu
    busbar_pu = held_pu[grid.net.trafo.lv_bus[0]]
    # A band between two taps, which are 2.5 % apart.
    pp.control.DiscreteTapControl(grid.net, 0, busbar_pu + 0.01, busbar_pu + 0.011)
    row = PowerFlow(grid, "fast", 1.0).solve(np.zeros(2), 0)
    assert (row[RETRIED], row[FAILED]) == (1, 0)
    assert row[FIRST_BUILDING:] == pytest.approx(held_pu[grid.buses].to_numpy(), abs=1e-8)
