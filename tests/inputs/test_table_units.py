import numpy as np
import pytest

from cosim.district.buildings import Buildings
from cosim.district.heat_network.links import Nodes
from cosim.district.heat_network.tables import read_links
from cosim.errors import InputError, gathered_warnings
from cosim.inputs import units
from cosim.inputs.tables.table import read_table
from cosim.study.keys.heat import HeatNetwork


def pipe(tmp_path, text, **columns):
    (path := tmp_path / "pipes.csv").write_text(text, encoding="utf-8")
    return read_links(HeatNetwork(pipes=str(path), columns=columns), Nodes())[-1]


def buildings(tmp_path, text):
    (path := tmp_path / "houses.csv").write_text(text, encoding="utf-8")
    return Buildings(["a"], read_table(path, ["building"]), np.arange(1))


@pytest.mark.parametrize(
    ("text", "mapped"),
    [
        ("from,to,Length [km]\na,b,0.4", None),
        ("from,to,Length [km],Length [m]\na,b,0.4,400", "Length [km]"),
        ("from,to,Length [km],Length [m]\na,b,0.4,400", None),
        ("from,to,length_km\na,b,0.4", None),
        ("from,to,length in km\na,b,0.4", None),
        ("from,to,length_m [cm]\na,b,40000", None),
        ("from;to;Länge (m)\na;b;400", "Länge (m)"),
        ("from;to;Länge (Kilometer)\na;b;0,4", "Länge"),
        ("from,to,LengthKm\na,b,0.4", "LengthKm"),
        ("from,to,Pipe L\na,b,400", "Pipe L"),
        ("from,to,length\n,,km\na,b,0.4", None),
        ("from,to,length\n-,-,[km]\na,b,0.4", None),
        ("from,to,length,Einheit\nc,a,5,m\na,b,0.4,km", None),
        ("from,to,length,dn,length_unit\na,b,0.4,32,km", None),
        ("from,to,length\nc,a,5 m\na,b,0.4 km", None),
        ("Diameters in mm, lengths in km\nfrom,to,length\na,b,0.4", None),
        ("Unit: km\nfrom,to,L\na,b,0.4", "L"),
        ("Diameters in mm\nfrom,to,L\na,b,400", "L"),
        ("Unit: km\nfrom,to,length_m\na,b,400", None),
        ("from,to,length_m,size,unit\na,b,400,30,mm", None),
    ],
)
def test_a_pipe_of_400_m(tmp_path, text, mapped):
    columns = {"length_m": mapped} if mapped else {}
    assert pipe(tmp_path, text, **columns).length_m == pytest.approx(400)


def test_the_unit_tells_the_bore_s_columns_apart(tmp_path):
    header = "from,to,length_m,inner_diameter [mm],insulation [cm],insulation [W/(m·K)],wall"
    assert pipe(tmp_path, f"{header}\na,b,1,54.5,4,0.03,steel").given == pytest.approx(
        {"inner_diameter_m": 0.0545, "insulation_m": 0.04, "insulation_w_mk": 0.03}
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("length [kg]\na,b,1\nb,c,1", "'kg' is no unit for length_m"),
        ("length [furlong]\na,b,1", "'furlong' is not a known unit"),
        ("length_m,inner_diameter_m\na,b,1,54\nb,c,1,37", "1 more like this"),
        ("length\na,b,1", "'length' has no unit"),
        ("length [m]\n,,km\na,b,1", "in m and in km"),
        ("length [cm],length [km]\na,b,1,1", "fits the columns"),
        ("length,dn,unit\na,b,1,32,km", "may or may not"),
    ],
)
def test_one_cause_gives_one_message(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as refused:
        pipe(tmp_path, "from,to," + text)
    assert len(refused.value.problems) == 1


def test_formulas_and_controllers_get_the_unit_that_ends_the_name(tmp_path):
    header = "building,load_mwh [kWh/a],space_heat_nominal [W],Area (m²),supply_c [°F],tank_m3 [l]"
    own = buildings(tmp_path, f"{header}\na,3500,12000,140,212,300")
    wanted = {"load_mwh": 3.5, "space_heat_nominal_w": 12000, "area": 140, "area_m2": 140}
    wanted |= {"supply_c": 100, "tank_m3": 0.3}
    for name, value in wanted.items():
        assert own.values(name) == pytest.approx([value])
        assert own.numbers()[name] == pytest.approx([value])
    assert own.values("2 * space_heat_nominal_kw") == pytest.approx([24])


def test_a_unit_that_does_not_fit_is_refused_only_where_it_is_used(tmp_path):
    own = buildings(tmp_path, "building,load_kw [kWh],drop_k [°C],persons\na,1,30,3")
    for name, message in [("load_kw", "no unit for load_kw"), ("drop_k", "a difference")]:
        with pytest.raises(InputError, match=message):
            own.values(name)
    with gathered_warnings() as warnings:
        assert own.numbers()["persons"] == [3]
    assert len(warnings) == 2


def test_a_flat_s_letter_is_no_unit(tmp_path):
    assert buildings(tmp_path, "building,persons,unit\na,3,C\nb,2,F").values("persons") == [3]


@pytest.mark.parametrize("title", ["mm", "Wind 10 m", "Load (m)", "flat m2", "rain_mm", "Load h"])
def test_time_series_know_no_lengths(title):
    assert (units.in_text(title), units.alone(title)) == (None, None)
