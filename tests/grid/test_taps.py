import pandapower as pp
import pandas as pd
import pytest

from cosim.errors import InputError, gathered_warnings
from cosim.grid import netfile
from cosim.grid.connection import connect, spread_buses
from cosim.grid.taps import check_taps


@pytest.fixture
def net():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [20, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV", tap_pos=-2)
    pp.create_line(net, 1, 2, 0.1, "NAYY 4x150 SE")
    return net


def voltage_pu(net):
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu[2]


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("tap_changer_type", "Ratio"),
        ("tap_changer_type", None),
        ("tap_changer_type", "ratio"),
        ("tap_side", None),
        ("tap_neutral", float("nan")),
        ("tap_step_percent", float("nan")),
    ],
)
def test_warns_exactly_where_runpp_ignores_the_tap(net, column, value):
    net.trafo[column] = value
    with gathered_warnings() as warnings:
        check_taps(net, "net.json")
    assert [column in text for text in warnings] == [True] * int(voltage_pu(net) < 1.01)


def test_simbench_s_profiles_are_cut_out_and_its_tap_is_applied(net, tmp_path, monkeypatch):
    wanted_pu = voltage_pu(net)
    net.trafo["tap_changer_type"] = None
    net["profiles"] = {"load": pd.DataFrame({'a"}': range(50_000)})}
    pp.to_json(net, str(path := tmp_path / "net.json"))
    monkeypatch.setattr(netfile, "LIMIT_JSON_BYTES", path.stat().st_size // 2)
    with gathered_warnings() as warnings:
        read = netfile.read_net(path)
    assert voltage_pu(read) == pytest.approx(wanted_pu)
    assert not read.profiles
    assert "profiles are not used" in warnings[0]
    assert "applied as a ratio" in warnings[1]
    monkeypatch.setattr(netfile, "LIMIT_JSON_BYTES", 1000)
    with pytest.raises(InputError, match="too large"):
        netfile.read_net(path)


def test_what_follows_the_profiles_is_screened(tmp_path):
    text = '{"profiles": {"a": "}"}, "b": {"_module": "this", "_class": "s"}}'
    (path := tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=r"this\.s"):
        netfile.read_net(path)


def test_a_building_takes_the_place_of_an_asymmetric_load(net):
    pp.create_asymmetric_load(net, 1, p_a_mw=0.004)
    assert spread_buses(net, 2) == [1, 1]
    assert not connect(net, [1], 1, "replace").net.asymmetric_load.in_service.any()
