"""Heat networks from GIS files and pandapipes nets, and how their pipes are joined."""

import json
import math
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pyproj
import pytest
from gis_files import (
    LENGTHS_M,
    NODES,
    ORIGIN,
    PIPES,
    feature,
    line,
    lines,
    point,
    points,
    write_geojson,
    write_layer,
    write_pandapipes,
)

import cosim
from cosim.campaign.plan import plan
from cosim.district.buildings import load_buildings
from cosim.district.heat_network.topology import load_topology
from cosim.errors import Problems, gathered_warnings
from cosim.inspection.any_file import inspect_file
from cosim.results.provenance import changes, input_hashes

HOUSES = "building,flow_kg_s,heat_kw\nn1,0.8,80\nn2,0.5,40\n"


def study(folder, houses=HOUSES, **network):
    if "\n" in houses:
        (folder / "houses.csv").write_text(houses)
        houses = "houses.csv"
    keys = {
        "format": 1, "name": "net", "time": {"start": "2019-01-14", "days": 1},
        "district": {"table": houses, "constants": {n: n for n in ("flow_kg_s", "heat_kw")}},
        "heat_network": network,
    }  # fmt: skip
    (folder / "study.yaml").write_text(json.dumps(keys))
    return folder / "study.yaml"


def case_of(path):
    return cosim.load_study(path)._case(None, {}, Problems())


def built(folder, houses=HOUSES, **network):
    case = case_of(study(folder, houses, **network))
    return load_topology(case.settings.heat_network, load_buildings(case))


def drawn(folder, features, houses=HOUSES, **network):
    return built(folder, houses, pipes=write_geojson(folder / "net.geojson", features), **network)


def table(folder, text, name="pipes.csv"):
    (folder / name).write_text(text)
    return name


def lengths_m(topology):
    return sorted(pipe.length_m for pipe in topology.pipes)


def without_the_extra(monkeypatch):
    for name in ("pyogrio", "pyproj", "shapely"):
        monkeypatch.setitem(sys.modules, name, None)


def test_a_table_geojson_and_a_geopackage_in_another_crs_give_the_same_results(tmp_path):
    rows = [f"{a},{b},{dn},{m}" for (a, b, dn, _), m in zip(PIPES, LENGTHS_M, strict=True)]
    heights = [f"{name},{z}" for name, (_, _, z) in NODES.items()]
    write_layer(tmp_path / "net.gpkg", lines(named=False), "EPSG:3857", layer="trenches")
    networks = [
        {
            "pipes": table(tmp_path, "\n".join(["from,to,dn,length_m", *rows])),
            "nodes": table(tmp_path, "\n".join(["node,z_m", *heights]), "nodes.csv"),
        },
        {"pipes": write_geojson(tmp_path / "net.geojson", lines() + points())},
        {"pipes": write_layer(tmp_path / "net.gpkg", points(), "EPSG:4326", layer="shafts")},
    ]
    plain, metric, other = (
        cosim.run(study(tmp_path, **network), out=tmp_path / str(number))
        for number, network in enumerate(networks)
    )
    assert metric.pipes.equals(plain.pipes) and metric.nodes.equals(plain.nodes)
    assert other.pipes[["from", "to"]].equals(plain.pipes[["from", "to"]])
    # UTM's scale is 0.9997 here, and Web Mercator's 1.5.
    for name in ("pipes", "nodes"):
        ours, theirs = (getattr(run, name).select_dtypes(float) for run in (other, plain))
        assert ours.to_numpy() == pytest.approx(theirs.to_numpy(), rel=1e-3, nan_ok=True)

    assert not (plain.path / "pipes.geojson").exists()
    to_utm = pyproj.Transformer.from_crs(4326, 25832, always_xy=True).transform
    for run in (metric, other):
        written = json.loads((run.path / "pipes.geojson").read_text())["features"]
        assert [own["properties"] for own in written] == run.pipes.to_dict("records")
        for own, given in zip(written, lines(), strict=True):
            back = np.array([to_utm(*vertex) for vertex in own["geometry"]["coordinates"]])
            assert back == pytest.approx(np.array(given["geometry"]["coordinates"]), abs=0.01)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:31467", "+proj=utm +zone=32 +units=ft"])
def test_a_shapefile_has_true_lengths_in_any_crs_and_names_cut_short(tmp_path, crs):
    features = lines()
    for own in features:
        own["properties"]["inner_diam"] = 0.125
    topology = built(tmp_path, pipes=write_layer(tmp_path / "net.shp", features, crs))
    assert lengths_m(topology) == pytest.approx(sorted(LENGTHS_M), rel=5e-4)
    assert {pipe.inner_diameter_m for pipe in topology.pipes} == {0.125}


def test_a_shapefiles_side_files_are_inputs_of_runs_and_campaigns(tmp_path):
    path = study(tmp_path, pipes=write_layer(tmp_path / "net.shp", lines(), "EPSG:25832"))
    settings = case_of(path).settings
    hashes = input_hashes(settings)
    assert {Path(file).suffix for file in hashes} >= {".shp", ".shx", ".dbf", ".prj"}
    assert plan(cosim.load_study(path), None, {}, {})[0].hashes == hashes
    (tmp_path / "net.prj").write_text(pyproj.CRS(25833).to_wkt("WKT1_ESRI"))
    assert changes(settings.model_dump(mode="json"), hashes, settings) == [
        str(tmp_path / "net.prj")
    ]
    (tmp_path / "net.dbf").unlink()
    with pytest.raises(cosim.InputError, match=r"needs net\.dbf in the same folder"):
        built(tmp_path, pipes="net.shp")


def test_named_metric_geojson_needs_no_extra_and_the_rest_asks_for_it(tmp_path, monkeypatch):
    write_layer(degrees := tmp_path / "degrees.geojson", lines(), "EPSG:4326")
    without_the_extra(monkeypatch)
    assert lengths_m(drawn(tmp_path, lines())) == sorted(LENGTHS_M)
    small = [feature("LineString", [(0, 0), (30, 40)], dn=40, **{"from": "source", "to": "n1"})]
    local = write_geojson(tmp_path / "local.geojson", small, crs=None)
    assert lengths_m(built(tmp_path, "building\nn1\n", pipes=local)) == [50]
    mercator = write_geojson(tmp_path / "mercator.geojson", lines(), "EPSG:3857")
    for file in (degrees, mercator, write_geojson(tmp_path / "bare.geojson", lines(False))):
        with pytest.raises(cosim.InputError, match=r"district-cosim\[gis\]"):
            built(tmp_path, pipes=str(file))


def test_pipes_of_no_length_join_their_nodes(tmp_path):
    text = "from,to,length_m,dn\ns,source,0,\ns,x,200,32\nx,n1,0,32\nn1,y,0,\ny,x,0,\ny,n2,30,25\n"
    topology = built(tmp_path, pipes=table(tmp_path, text))
    assert [(p.start, p.end, p.length_m) for p in topology.pipes] == [(0, 1, 200), (1, 2, 30)]
    assert topology.consumers == (1, 2) and topology.names[0] == "source"


@pytest.mark.parametrize("seed", range(5))
def test_shaken_and_turned_lines_snap_to_the_tree_that_they_were(tmp_path, seed):
    rng = np.random.default_rng(seed)
    # A comb, whose spine is one line that the teeth touch.
    teeth = [[(50 * n, 0), (50 * n, rng.choice([-40, 40]))] for n in range(1, 9)]
    ends = [[tooth[1], (tooth[1][0] + 20, tooth[1][1])] for tooth in teeth]
    shaken = np.array([[(0, 0), (450, 0)], *teeth, *ends]) + rng.uniform(-0.15, 0.15, (17, 2, 2))
    features = [line(*own[:: rng.choice([-1, 1])]) for own in rng.permutation(shaken)]
    named = [point(ends[0][1], node="n1"), point(ends[7][1], node="n2")]
    topology = drawn(tmp_path, features + named, sources=["{}, {}".format(*ORIGIN)])
    assert len(topology.pipes) == 9 + 16 == topology.nodes - 1
    assert sum(lengths_m(topology)) == pytest.approx(np.hypot(*np.diff(shaken, axis=1).T).sum())


def test_lines_that_cross_stay_apart_and_short_ones_keep_their_length(tmp_path):
    bend = [line((100 + 0.3 * n, 0), (100.3 + 0.3 * n, 0)) for n in range(10)]
    features = [line((0, 0), (100, 0)), *bend, line((103, 0), (103, 50), (50, 50), (50, -50))]
    named = [point((0, 0), name="source"), point((50, -50), name="n1"), point((103, 0), name="n2")]
    assert lengths_m(drawn(tmp_path, features + named)) == pytest.approx([0.3] * 10 + [100, 203])


def test_attributes_as_a_utility_keeps_them(tmp_path):
    features = lines()
    for own, dn in zip(features, ["DN 65", "dn20", 40, "DN 350"], strict=True):
        own["properties"] |= {"dn": dn, "node": None}
    features[2] |= {"geometry": None}
    features[2]["properties"]["length_m"] = 200
    valves = [point((x, 0), name="valve") for x in (10, 20)]
    topology = drawn(tmp_path, features + valves)
    assert [pipe.length_m for pipe in topology.pipes] == LENGTHS_M
    inner_mm = [1000 * pipe.inner_diameter_m for pipe in topology.pipes]
    assert inner_mm == pytest.approx([69.7, 21.7, 41.9, 344.4])


def test_an_island_is_named_by_its_coordinates_and_its_gap(tmp_path):
    features = [*lines(False), line((502, 0), (600, 0)), line((600, 0), (700, 0)), *points()]
    with pytest.raises(
        cosim.InputError, match=r"feature 5: .* 2 pipes .* 412502.00 5369000.00, 2.00 m"
    ):
        drawn(tmp_path, features)
    assert len(drawn(tmp_path, features, snap_m=2.5).pipes) == 6


def test_return_lines_are_noticed_and_can_be_left_out(tmp_path):
    features = [
        line((0, 0), (100, 0), side="VL"), line((0, 0.3), (100, 0.3), side="RL"),
        point((0, 0), node="source"), point((100, 0), building="n1 n2"),
    ]  # fmt: skip
    with gathered_warnings() as warnings:
        assert lengths_m(drawn(tmp_path, features, where={"Side": "vl"})) == [100]
        assert not warnings
        drawn(tmp_path, features)
    assert "2 lines share both ends" in warnings[0]


@pytest.mark.parametrize("outlines", [False, True])
def test_buildings_connect_to_the_nearest_pipe_at_its_height(tmp_path, outlines):
    places = {"a": (100, 30), "b": (240, -12), "c": (400, 0.2)}
    houses = "building,x_m,y_m\n" + "".join(
        "{},{},{}\n".format(name, *ORIGIN + place) for name, place in places.items()
    )
    if outlines:
        square = np.array([(-5, -5), (5, -5), (5, 5), (-5, 5), (-5, -5)])
        shapes = [feature("Polygon", [ORIGIN + p + square], building=n) for n, p in places.items()]
        houses = write_layer(tmp_path / "houses.gpkg", shapes, "EPSG:4326")
    topology = drawn(tmp_path, lines() + points(), houses, design_kw=20)
    assert lengths_m(topology) == pytest.approx(
        [12, 30, 60, 100, 100, 100, 140, 250, 400], abs=0.01
    )
    heights_m = [topology.heights_m[node] for node in topology.consumers]
    assert heights_m == pytest.approx([200 + 10 / 3, 208, 207.5], abs=0.01)
    assert [pipe.inner_diameter_m for pipe in topology.pipes[-2:]] == pytest.approx([0.0273] * 2)
    with pytest.raises(cosim.InputError, match=r"a \(.*line 2\) is 5,\d+,\d+ m from the nearest"):
        drawn(tmp_path, lines(), "building,x_m,y_m\na,0,0\n")


def test_heights_come_from_lines_drawn_against_their_names(tmp_path):
    ends = [{"from": "source", "to": "n1"}, {"from": "n1", "to": "n2"}]
    routes = [[(50, 0, 12), (0, 0, 10)], [(50, 0, 12), (50, 80, 30)]]
    features = [feature("LineString", r, dn=40, **e) for r, e in zip(routes, ends, strict=True)]
    topology = built(tmp_path, pipes=write_geojson(tmp_path / "net.json", features, None))
    assert topology.heights_m == (10, 12, 30)


def test_depth_and_twin_pipes_reach_the_model(tmp_path):
    text = "from,to,length_m,dn,depth [cm],twin\nsource,n1,10,50,80,no\nn1,n2,10,50,,Yes\n"
    single, twin = built(tmp_path, pipes=table(tmp_path, text)).pipes
    assert (single.depth_m, single.twin, twin.depth_m, twin.twin) == (0.8, False, None, True)
    assert (single.outer_diameter_m, twin.outer_diameter_m) == pytest.approx((0.14, 0.2203))
    assert twin.resistance_mk_w == pytest.approx(math.log(220.3 / 60.3) / (2 * math.pi * 0.024))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"features": [', "not valid JSON"),
        ('{"features": ' + "[" * 100_000, "not valid JSON"),
        ('{"features": [1]}', "not a GeoJSON FeatureCollection"),
        ('{"features": [{"geometry": {"type": "LineString", "coordinates": [[0, NaN]]}}]}', "feature 1: its geometry"),
        ('{"features": [], "crs": {"type": "link", "properties": {"href": "my.prj"}}}', "name it by a code"),
        (json.dumps({"features": points()}), "has no lines"),
        (json.dumps({"features": lines(), "crs": "EPSG:4326"}), "lies outside its reference system"),
        (json.dumps({"features": lines(), "crs": "EPSG:99999"}), "EPSG:99999 is not known"),
        ('{"features": [' + "{}," * 100_000 + "{}]}", "more than 100,000 features"),
        ("SQLite format 3\0 and no more", "cannot be read"),
    ],
    ids=range(10),
)  # fmt: skip
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(cosim.InputError, match=cause):
        built(tmp_path, pipes=table(tmp_path, text, "net.geojson"))


def test_gdal_follows_no_pointer_and_parses_no_path(tmp_path):
    package = Path(write_layer(tmp_path / "net.gpkg", lines(), "EPSG:25832"))
    (odd := tmp_path / "all.zip!net.gpkg").write_bytes(package.read_bytes())
    assert len(built(tmp_path, pipes=odd.name).pipes) == 4
    pointer = f'<OGRVRTDataSource><OGRVRTLayer name="net"><SrcDataSource>{package}</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>'
    for name in ("pointer.gpkg", "pointer.shp"):
        with pytest.raises(cosim.InputError, match=name):
            built(tmp_path, pipes=table(tmp_path, pointer, name))
    with closing(sqlite3.connect(package)) as database:
        database.execute("CREATE VIEW wide AS SELECT * FROM net")
    with pytest.raises(cosim.InputError, match="'wide' is a view"):
        built(tmp_path, pipes=package.name)


def test_a_geopackage_with_two_layers_of_lines_asks_which(tmp_path):
    write_layer(tmp_path / "net.gpkg", lines(), "EPSG:25832", layer="heat")
    write_layer(tmp_path / "net.gpkg", lines()[:1], "EPSG:25832", layer="roads")
    with pytest.raises(cosim.InputError, match=r"heat, roads could be pipes.*heat_network\.layer"):
        built(tmp_path, pipes="net.gpkg")
    assert len(built(tmp_path, pipes="net.gpkg", layer="Heat").pipes) == 4


def pandapipes_net(path, old=False, **more):
    """Junctions 0 to 3 are the supply, and 4 to 7 their returns."""
    bore = {"diameter_m": 0.05, "alpha_w_per_m2k": 2} if old else {"inner_diameter_mm": 50, "u_w_per_m2k": 2}  # fmt: skip
    ends = ("from_junction", "to_junction") if old else ("junction", "element")
    tables = {
        "junction": [{"height_m": 10 * (n % 4)} for n in range(8)],
        "pipe": [
            {"from_junction": a, "to_junction": b, "length_km": km, "k_mm": 0.1, "text_k": 283.15} | bore
            for a, b, km in [(0, 1, 0.5), (2, 3, 0.2), (5, 4, 0.5), (7, 6, 0.2)]
        ],
        "valve": [
            dict(zip(ends, pair, strict=True), opened=pair != (3, 7))
            for pair in [(1, 2), (6, 5), (3, 7)]
        ],
        "heat_consumer": [
            {"from_junction": 3, "to_junction": 7, "qext_w": 41860, "deltat_k": 20},
            {"from_junction": 1, "to_junction": 5, "qext_w": 1, "in_service": False},
        ],
        "circ_pump_pressure": [{"return_junction": 4, "flow_junction": 0, "t_flow_k": 353.15}],
    }  # fmt: skip
    return write_pandapipes(path, **tables | more)


def test_a_pandapipes_net_runs_by_the_keys_that_inspect_gives(tmp_path, monkeypatch):
    without_the_extra(monkeypatch)
    found = inspect_file(Path(pandapipes_net(tmp_path / "net.json")), {})
    assert found.kind == "a pandapipes net" and not found.doubts
    keys = {"format": 1, "name": "net", "time": {"start": "2019-01-14", "days": 1}} | found.study
    (tmp_path / "study.yaml").write_text(json.dumps(keys))
    run = cosim.run(tmp_path / "study.yaml", out=tmp_path / "run")
    # The steady state of 0.5 kg/s through 700 m, with the net's heat transfer and nothing added.
    expected_c = 10 + 70 * math.exp(-2 * math.pi * 0.05 * 700 / (0.5 * 4186))
    assert run.timeseries["consumer_0.supply_c"].iloc[-1] == pytest.approx(expected_c, abs=0.02)


def test_old_pandapipes_columns_read_alike_and_a_bypass_is_refused(tmp_path):
    new, old = (pandapipes_net(tmp_path / f"{own}.json", own) for own in (False, True))
    assert built(tmp_path, new, pipes=new) == built(tmp_path, old, pipes=old)
    assert built(tmp_path, new, pipes=new).heights_m == (0, 10, 30)
    bypass = [{"junction": 1, "element": 5, "opened": True}]
    with pytest.raises(cosim.InputError, match="from the supply to the return"):
        built(tmp_path, pipes=pandapipes_net(tmp_path / "net.json", valve=bypass))


def test_inspect_gives_keys_that_read_a_gis_file(tmp_path):
    features = [line((0, 0), (90, 0), dn=25), line((90, 0), (90, 50), dn=80), line((0, 9), (9, 9))]
    for own in features:
        own["properties"] = {"Nennweite": own["properties"]["dn"], "Shape_Length": 1e-3}
    found = inspect_file(Path(write_geojson(tmp_path / "net.geojson", features)), {})
    keys = found.study["heat_network"]
    assert keys["columns"] == {"dn": "Nennweite"} and keys["sources"] == ["412090.00 5369050.00"]
    assert found.facts["pipes"] == "3, 149 m in all" and "island" in found.doubts[1]


def test_a_bare_pipe_loses_what_the_soil_conducts(tmp_path):
    (tmp_path / "p.csv").write_text("from,to,length_m,dn,insulation_m\nsource,n1,10,50,0\n")
    water = {"supply_set_c": 80, "initial_return_c": 50, "soil_mean_c": 10, "soil_amplitude_k": 0}
    path = study(
        tmp_path, "building,flow_kg_s,heat_kw\nn1,2,251\n", pipes="p.csv", parameters=water
    )
    loss_kw = cosim.run(path, out=tmp_path / "out", days=0.125).timeseries["district.heat_loss_kw"]
    soil_w_mk = 2 * math.pi * 1.5 / math.acosh(2 / 0.0603)
    assert loss_kw.iloc[-1] == pytest.approx(10 * soil_w_mk * (70 + 40) / 1000, rel=0.02)


@pytest.mark.parametrize(("node", "warned"), [("n1", False), ("m1", True)])
def test_the_nodes_table_may_list_only_some_nodes(tmp_path, node, warned):
    (tmp_path / "p.csv").write_text("from,to,length_m,dn\nsource,n1,10,50\nn1,n2,10,50\n")
    (tmp_path / "n.csv").write_text(f"node,z_m\nsource,500\n{node},480\n")
    with gathered_warnings() as warnings:
        topology = built(tmp_path, pipes="p.csv", nodes="n.csv")
    assert any("no pipe ends at 'm1'" in text for text in warnings) == warned
    assert topology.heights_m == pytest.approx([500] * 3 if warned else [500, 480, 480])


def test_another_column_names_the_buildings_of_an_openstreetmap_layer(tmp_path):
    features = [
        {"type": "Feature", "properties": {"building": kind, "Ref": f"h{n}"}, "geometry": shape}
        for n, kind in enumerate(["house", "house", "house", None])
        for shape in [{"type": "Point", "coordinates": [9 + n / 1000, 54]}]
    ]
    (tmp_path / "osm.geojson").write_text(json.dumps({"features": features}))
    (tmp_path / "p.csv").write_text("from,to,length_m,dn\nsource,h0,10,50\n")
    path = study(tmp_path, "osm.geojson", pipes="p.csv")
    with gathered_warnings(), pytest.raises(cosim.InputError, match="building: ref") as error:
        load_buildings(case_of(path))
    assert str(error.value).count("cannot name") == 1
    keys = {"district.columns": {"building": "Ref"}}
    case = cosim.load_study(path)._case(None, keys, Problems())
    assert load_buildings(case).names == ["h0", "h1", "h2", "h3"]


@pytest.mark.parametrize(("return_c", "warned"), [(30, True), (50, False)])
def test_a_peak_that_is_owed_to_cold_pipes_gives_a_warning(tmp_path, return_c, warned):
    (tmp_path / "p.csv").write_text("from,to,length_m,dn\nsource,n1,1000,65\n")
    water = {"supply_set_c": 80, "initial_return_c": return_c}
    path = study(
        tmp_path, "building,flow_kg_s,heat_kw\nn1,2,251\n", pipes="p.csv", parameters=water
    )
    warnings = cosim.run(path, out=tmp_path / "out", days=0.125).info["warnings"]
    assert any("time.warmup_days" in text for text in warnings) == warned
