"""The report's menus, maps, violations and downloads, as a browser shows them."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from report_pages import MARKUP, chromium, make_run, opened, traces

import cosim
from cosim.report.node_positions import around, schematic
from cosim.report.page import write_report
from cosim.report.runs import fill
from cosim.results.campaign_folder import Entry, write_summary
from cosim.results.run_folder import write_json

browser = pytest.fixture(chromium, scope="module", name="browser")


@pytest.fixture
def show(browser):
    return lambda *folders: opened(browser, *folders)


def downloaded(page, button):
    with page.expect_download() as download:
        page.locator(button).first.click()
    with Path(download.value.path()).open(encoding="utf-8-sig", newline="") as file:
        return pd.DataFrame(csv.DictReader(file))


def test_a_campaign_of_24_runs(show, tmp_path):
    rng, entries, rows = np.random.default_rng(0), [], []
    for scenario in ("<script>", "=1+1"):
        for size in (10, 2):
            for kind in (MARKUP, '-a,"b"'):
                for seed in range(3):
                    name, swept = f"r{len(rows)}", {"size": size, "kind": kind, "seed": seed}
                    kpis = dict(
                        zip(
                            ("heat_peak_kw", "voltage_min_pu", "own"),
                            rng.normal(size=3),
                            strict=True,
                        )
                    )
                    write_json(make_run(tmp_path / name, scenario, 1) / "kpis.json", kpis)
                    entries.append(Entry(name, scenario, swept, "done"))
                    rows.append({"scenario": scenario, **swept, **kpis})
    write_summary(tmp_path, entries, {})
    truth = pd.DataFrame(rows)
    with show(tmp_path) as page:
        assert "8 of 24 runs" in page.inner_text("#kpis")
        assert "8 of 24 runs" in page.inner_text("#curves")
        assert len(traces(page, "curves")[0]) == 8
        table = downloaded(page, "#export-kpis")
        assert table.own.astype(float).tolist() == truth.own.tolist()
        assert set(table.scenario) == {"<script>", "'=1+1"}
        assert set(table.kind) == {MARKUP, '\'-a,"b"'}

        page.select_option("#sweep-kpi", label="own")
        means = truth[truth.scenario == "=1+1"].groupby("size").own.mean()
        line = traces(page, "campaign")[0][1]
        assert (line["x"], line["y"]) == ([2, 10], pytest.approx(means.tolist()))
        page.select_option("#sweep-key", label="kind")
        assert page.locator("#sweep .xtick").all_text_contents() == [MARKUP, '-a,"b"']
        assert page.locator("#sweep .legendtext").all_text_contents() == ["<script>", "=1+1"]

        page.select_option("#seed-kpi", label="own")
        boxes = [box["x"] for box in traces(page, "campaign")[1]]
        assert boxes == truth.own.to_numpy().reshape(8, 3).tolist()

        # In order of rising peak, a run is non-dominated if its voltage sets a record.
        voltage = truth.sort_values("heat_peak_kw").voltage_min_pu
        front = downloaded(page, "figure:has(#trade) > button").non_dominated
        assert set(front.index[front == "1"]) == set(voltage.index[voltage == voltage.cummax()])
        page.select_option("#trade-y", label="own")
        assert "non-dominated" not in page.text_content("#trade")
        page.select_option("#better-y", label="lower")
        assert "non-dominated" in page.text_content("#trade")

        series = downloaded(page, "#curves figure > button").series
        assert set(series.str[:8]) == {"<script>", "'=1+1 si"}
        assert page.evaluate("window.ran") is None


def test_map_and_building_show_the_recorded_values(show, tmp_path):
    keys = {"district.buildings": 3, "time.days": 1}
    runs = [
        cosim.run("booster", s, out=tmp_path / s, overrides=keys) for s in ("uncoupled", "simple")
    ]
    series = runs[1].timeseries
    with show(*(run.path for run in runs)) as page:
        page.select_option("#map-run", label="simple")
        page.select_option("#map-side", label="highest")
        grid, heat = (plot[-1]["marker"]["color"] for plot in traces(page, "maps"))
        # Maps keep six digits, and buildings five.
        assert grid == pytest.approx(series.filter(like=".voltage_pu").max().tolist(), rel=1e-5)
        assert heat == pytest.approx(series.filter(like=".supply_c").min().tolist(), rel=1e-5)
        page.select_option("#building-run", label="simple")
        page.select_option("#building-name", label="b02")
        table = downloaded(page, "#building figure > button")
        load_kw = table[table.series == "load_kw"].kW.astype(float)
        assert load_kw.tolist() == pytest.approx(series["b02.load_kw"].tolist(), rel=1e-4)
        assert table.series.str.endswith("_kw").all()


def test_violations_across_parts(show, tmp_path):
    path = make_run(tmp_path / "a", "=1+1", 1, controllers={"faults": [
        {"building": "b2", "time": "2019-01-01 04:00 UTC", "cause": MARKUP},
    ]}, buildings=["b1", "b2"])  # fmt: skip
    info = json.loads((path / "run.json").read_text())
    info["study"]["heat_network"] = {"parameters": {"pressure_set_bar": 2}}
    write_json(path / "run.json", info)
    voltage, unmet, pressure = np.ones((24, 2)), np.zeros((24, 2)), np.full(24, 2 - 1e-9)
    voltage[[13, 20], 1], voltage[2], voltage[5, 0] = (0.89, 0.85), np.nan, 1.1
    unmet[[3, 15], 0], pressure[7] = (4, 2), 1.5
    district = pd.read_parquet(path / "district").assign(
        voltage_min_pu=voltage.min(axis=1), voltage_max_pu=voltage.max(axis=1),
        unmet_heat_kw=unmet.sum(axis=1), pressure_min_bar=pressure, line_loading_pct=100.0,
        trafo_loading_pct=np.arange(79.0, 103), powerflow_failed=np.isnan(voltage[:, 0]) * 1.0,
    )  # fmt: skip
    buildings = pd.DataFrame({
        "time": district.time.repeat(2), "building": ["b1", "b2"] * 24, "net_kw": 1.0,
        "voltage_pu": voltage.ravel(), "unmet_a_kw": unmet.ravel(), "unmet_b_kw": np.nan,
    })  # fmt: skip
    for name, frame in (("district", district), ("buildings", buildings)):
        shutil.rmtree(path / name)
        (path / name).mkdir()
        for part, rows in enumerate((frame[: len(frame) // 2], frame[len(frame) // 2 :])):
            rows.to_parquet(path / name / f"part-0000{part}.parquet", index=False)
    with show(path) as page:
        table = downloaded(page, "#export-violations")
        assert [
            (r.violation.split()[0], r.place, r.first_time[11:], r.duration_h, r.worst)
            for r in table.itertuples()
        ] == [
            ("Voltage", "whole district", "13:00", "2", "0.85"),
            ("Voltage", "b2", "13:00", "2", "0.85"),
            ("Transformer", "whole district", "22:00", "2", "102"),
            ("Unmet", "whole district", "03:00", "2", "4"),
            ("Unmet", "b1", "03:00", "2", "4"),
            ("Failed", "whole district", "02:00", "1", ""),
            ("Pressure", "whole district", "07:00", "1", "1.5"),
            ("Controller", "b2", "05:00", "", ""),
        ]
        assert set(table.run) == {"'=1+1"}
        assert page.locator("#violations tbody tr").count() == 8
        assert MARKUP in page.inner_text("#violations")


@pytest.mark.parametrize("seed", range(3))
def test_a_schematic_gives_each_node_of_a_meshed_network_its_own_place(seed):
    rng = np.random.default_rng(seed)
    links = [[int(rng.integers(node)), node, 1.0] for node in range(1, 200)] + [[5, 150, 1.0]]
    places = schematic({"links": links, "sources": [0], "buildings": [199, 200]})
    assert len(set(places.values())) == 201
    assert all(abs(places[a][0] - places[b][0]) <= 1 for a, b, _ in links)


def test_a_joint_lies_between_its_buildings():
    network = {"links": [[7, 1, 10], [1, 3, 10]], "sources": [1], "buildings": [7, 3]}
    assert around(network, [[0, 0], [20, 8]]) == {7: (0, 0), 1: (10, 4), 3: (20, 8)}


def test_four_runs_of_140_noisy_buildings_stay_under_15_mb(tmp_path):
    # Of a building, only two weeks reach the page, so 16 days weigh as much as a year.
    names, rng = [f"b{n}" for n in range(140)], np.random.default_rng(0)
    folders = [make_run(tmp_path / "a", days=16, step_s=900, buildings=names)]
    district = pd.read_parquet(folders[0] / "district")
    district["heat_supply_kw"] = np.arange(len(district), dtype=float)  # so two weeks differ
    district.to_parquet(folders[0] / "district" / "part-00000.parquet")
    signals = ["net_kw", "voltage_pu", "supply_c", *(f"s{n}_kw" for n in range(25))]
    columns = {signal: rng.normal(size=140 * len(district)) for signal in signals}
    frame = pd.DataFrame({"time": district.time.repeat(140), "building": "b", **columns})
    frame.to_parquet(folders[0] / "buildings" / "part-00000.parquet", index=False)
    folders += [shutil.copytree(folders[0], tmp_path / name) for name in "bcd"]
    assert write_report(folders).stat().st_size < 15e6


def test_a_bounded_choice_has_the_wanted_and_no_repeats():
    for total in range(2, 40):
        chosen = fill([1, 1, 0], total, 8)
        assert len(set(chosen)) == len(chosen) == min(total, 8)
        assert {0, 1} <= set(chosen) <= set(range(total))
