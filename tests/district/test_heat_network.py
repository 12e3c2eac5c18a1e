"""Heat networks from users' tables."""

import json

import jsonschema
import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.optimize import brentq

import cosim
from cosim.district.buildings import load_buildings
from cosim.district.heat_network.topology import load_topology
from cosim.errors import Problems
from cosim.plugins import registered
from cosim.study.load import shipped_folder

RING = "from,to,length_m,dn\nsource,n1,100,32\nn1,n2,150,25\nn2,source,300,32\n"


def keys_for(small, pipes, **more):
    (small.folder / "pipes.csv").write_text(pipes)
    return {"heat_network": {"pipes": str(small.folder / "pipes.csv"), "service_pipe_m": 0, **more}}


def topology(small, keys):
    problems = Problems()
    case = cosim.load_study("booster")._case("simple", small.keys | keys, problems)
    problems.raise_any()
    return load_topology(case.settings.heat_network, load_buildings(case))


def drop_pa(flow_kg_s, length_m, diameter_m):
    speed = abs(flow_kg_s) / (1000 * np.pi / 4 * diameter_m**2)
    reynolds = 1000 * speed * diameter_m / 0.6e-3
    if reynolds < 2000:
        return np.sign(flow_kg_s) * 32 * 0.6e-3 * speed * length_m / diameter_m**2
    x = brentq(lambda x: x + 2 * np.log10(0.025e-3 / 3.7 / diameter_m + 2.51 * x / reynolds), 1, 99)
    return np.sign(flow_kg_s) * length_m / diameter_m * 500 * speed**2 / x**2


def test_a_ring_matches_kirchhoff_and_keeps_its_balance_through_a_reversal(small):
    frame = small.profiles * 0
    frame["b01.space_heat_kw"] = np.where(np.arange(288) % 96 < 48, 90, 5)
    frame["b02.space_heat_kw"] = np.where(np.arange(288) % 96 < 48, 5, 55)
    small.use_profiles(frame)
    water = {"viscosity_pa_s": 0.6e-3, "density_kg_m3": 1000}  # as in drop_pa
    run = small.run("simple", keys_for(small, RING, parameters=water))
    across = []
    for _, row in run.timeseries.iloc[[47, 95]].iterrows():
        one, two = row["b01.flow_kg_s"], row["b02.flow_kg_s"]

        def around(x, one=one, two=two):
            return (
                drop_pa(one + x, 100, 0.036)
                + drop_pa(x, 150, 0.0273)
                - drop_pa(two - x, 300, 0.036)
            )

        across.append(brentq(around, -2, 2))
        # The pipe's flow, read back from the drop between its ends.
        seen_pa = (row["b01.pressure_bar"] - row["b02.pressure_bar"]) * 1e5 / 2
        seen = brentq(lambda x, seen_pa=seen_pa: drop_pa(x, 150, 0.0273) - seen_pa, -2, 2)
        assert seen == pytest.approx(across[-1], rel=0.005)
    assert across[0] < -0.05 and across[1] > 0.05
    assert run.kpis["heat_balance_error"] < 1e-9


def test_two_sources_follow_the_supply_curve(small):
    keys = keys_for(
        small, RING + "east,n2,50,\n", sources=["source", "East"], supply_curve=[[-10, 80], [15, 55]],
        parameters={"source_2.flow_share": 0.4},
    )  # fmt: skip
    run = small.run("simple", keys)
    s = run.timeseries.filter(like="district.").rename(columns=lambda name: name[9:])
    assert list(s.supply_curve_c) == pytest.approx(list((70 - s.outdoor_c).clip(55, 80)))
    assert list(s.source_flow_kg_s) == pytest.approx(list(0.6 * s.flow_kg_s))
    assert s.source_2_heat_kw.sum() / s.heat_supply_kw.sum() == pytest.approx(0.4, abs=0.05)
    main_kw = s.source_flow_kg_s * 4.186 * (s.supply_curve_c - s.return_c)
    # A product of means over three coupling steps, so not quite the mean of the product.
    assert list(s.heat_supply_kw - s.source_2_heat_kw) == pytest.approx(list(main_kw), rel=0.005)
    assert run.kpis["heat_balance_error"] < 1e-9


def test_sizing_takes_the_smallest_pipe_within_its_velocity(small):
    # 2 x 200 kW at 30 K is 3.19 kg/s; DN 50 carries 3.19 kg/s at 1.4 m/s, and DN 40 1.65 kg/s.
    pipes = "from,to,length_m\nsource,n1,10\nn1,n2,10\n"
    for design_kw, inner_mm in [(200, [53.9, 41.9]), (210, [69.7, 53.9])]:
        sized = topology(small, keys_for(small, pipes, design_kw=design_kw)).pipes
        assert [pipe.inner_diameter_m * 1000 for pipe in sized] == pytest.approx(inner_mm)


def test_a_node_table_gives_lengths_and_buildings(small):
    (small.folder / "nodes.csv").write_text("Node;x_m;y_m;Building\nsource;0;0;\nA;30;40;B02 b01\n")
    built = topology(
        small, keys_for(small, "from,to\na,Source\n", nodes=str(small.folder / "nodes.csv"))
    )
    assert built.pipes[0].length_m == 50 and built.consumers == (1, 1)


def test_the_destest_tables_load_as_they_are(small, reference_data):
    nodes = pd.read_csv(reference_data / "destest/Node data.csv").Node
    (small.folder / "houses.csv").write_text("\n".join(["building", *nodes[nodes.str.len() > 1]]))
    columns = {
        "from": "Beginning Node", "to": "Ending Node", "length_m": "Length [m]",
        "inner_diameter_m": "Inner Diameter [m]", "insulation_m": "Insulation Thickness [m]",
    }  # fmt: skip
    keys = keys_for(small, "", sources=["i"], columns=columns)
    keys["heat_network"]["pipes"] = str(reference_data / "destest/Pipe_data.csv")
    built = topology(
        small, keys | {"district": {"table": str(small.folder / "houses.csv"), "buildings": 16}}
    )
    assert sum(pipe.length_m for pipe in built.pipes) == 16 * 12 + 6 * 24 + 2 * 36
    assert len(set(built.consumers)) == 16


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("x,y,5,", "line 5: no pipe leads from 'source' to 'x'"),
        ("n1,n1,5,", "line 5: a pipe joins two nodes"),
        ("n1,x,-5,", "line 5: length_m is -5"),
        ("n1,x,,", "line 5: length_m is missing"),
        ("n1,x,5,33", "line 5: there is no DN 33"),
    ],
)
def test_a_bad_pipe_is_named_by_its_line(small, row, cause):
    with pytest.raises(cosim.InputError, match=cause):
        topology(small, keys_for(small, RING + row))


@pytest.mark.parametrize("name", registered("studies"))
def test_the_json_schema_takes_shipped_studies_and_refuses_a_typo(cli, name):
    schema = json.loads(cli("schema")[1])
    text = (shipped_folder(name) / "study.yaml").read_text()
    study = json.loads(json.dumps(yaml.safe_load(text), default=str))
    jsonschema.validate(study, schema)
    with pytest.raises(jsonschema.ValidationError, match="solvr"):
        jsonschema.validate(study | {"grid": {"solvr": "fast"}}, schema)


@pytest.mark.parametrize(("design_kw", "trunks"), [(100, 2), (12_000, 4), (100_000, 62)])
def test_a_repeated_network_gets_as_many_trunks_as_its_flow_needs(small, design_kw, trunks):
    (small.folder / "one.csv").write_text("building\nb01\n")
    keys = keys_for(
        small, "from,to,length_m\nsource,b01,10\n", design_kw=design_kw, design_drop_k=20
    )
    keys |= {"district.table": str(small.folder / "one.csv"), "district.buildings": 63}
    found = topology(small, keys)
    assert sum(pipe.start == 0 and pipe.length_m == 150 for pipe in found.pipes) == trunks
    assert len(found.pipes) == found.nodes - 1
