import pandapower as pp
import pandapower.networks

from cosim.inspection.any_file import inspect_file


def inspected(tmp_path, text):
    (path := tmp_path / "file.txt").write_text(text, encoding="utf-8")
    return inspect_file(path, {})


def test_pipes_get_their_columns_mapped(tmp_path):
    found = inspected(tmp_path, "Von;Nach;Länge [km];DN\nwerk;a;0,4;32\na;b;0,1;25\n")
    keys = found.study["heat_network"]
    assert keys["columns"] == {"from": "Von", "to": "Nach", "length_m": "Länge [km]"}
    assert keys["sources"] == ["werk"]
    assert float(found.table[3][4]) == 500


def test_buildings_show_the_names_for_formulas(tmp_path):
    found = inspected(tmp_path, "building,load_mwh [kWh],heat [W]\na,3000,1\nb,4000,2\n")
    assert list(found.study) == ["district"]
    assert [(row[2], float(row[4])) for row in found.table[2:]] == [("load_mwh", 7), ("heat_w", 3)]


def test_dhwcalc(tmp_path):
    found = inspected(tmp_path, "   10\n" * 8760)
    assert "240" in found.facts["total"]
    assert found.study["profiles"]["signals"]["all"]["hot_water_kg_s"]["kind"] == "dhwcalc"


def test_net(tmp_path):
    pp.to_json(pandapower.networks.simple_four_bus_system(), str(path := tmp_path / "net.json"))
    found = inspect_file(path, {})
    assert found.facts["solver"].startswith("fast")
    assert found.table[-1][:3] == ["0.4 kV", "3", "2"]
