"""Run folders with known series, and their report in a browser."""

import shutil
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

from cosim.report.page import write_report
from cosim.results.run_folder import write_json

MARKUP = "</script><script>window.ran=1</script><b>&amp;%{x}"
REPORT = {
    "curves": {"Heat": "heat_supply_kw"},
    "splits": {"Sources": {"Heat": "heat_supply_kw", "Power": "total(net_kw)"}},
}


def make_run(
    path, scenario="a", days=365, step_s=3600, report=REPORT, scale=1, south=False, **info
):
    """Heat is 30 kW in winter and else 10, but 90 on 4-10 Feb and 2 on 8-14 Jul; power is 10."""
    times = pd.date_range("2018-12-31 23:00Z", periods=days * 86400 // step_s, freq=f"{step_s}s")
    local = times.tz_convert("Europe/Vienna")
    heat = np.where(local.month.isin((6, 7, 8) if south else (12, 1, 2)), 30.0, 10.0)
    if not south:
        heat[(local.month == 2) & (local.day >= 4) & (local.day <= 10)] = 90
        heat[(local.month == 7) & (local.day >= 8) & (local.day <= 14)] = 2
    heat *= scale
    for table, columns in {
        "district": {"heat_supply_kw": heat},
        "buildings": {"building": "b1", "net_kw": 10.0},
    }.items():
        (path / table).mkdir(parents=True)
        pd.DataFrame({"time": times, **columns}).to_parquet(path / table / "part-00000.parquet")
    write_json(path / "district.json", {"parameters": {}})
    write_json(path / "kpis.json", {"heat_peak_kw": heat.max()})
    study = {"name": scenario, "description": scenario, "time": {"zone": "Europe/Vienna"}}
    info = {
        "format": 1, "status": "done", "scenario": scenario, "seed": 7, "buildings": ["b1"],
        "start": times[0].isoformat(), "step_s": step_s, "steps": len(times), "warnings": [],
        "steps_done": len(times), "kpi_labels": {}, "study": study | {"report": report},
        "versions": {"python": "3"}, "input_hashes": {}, "fingerprint": "f", **info,
    }  # fmt: skip
    write_json(path / "run.json", info)
    return path


def chromium():
    if not (program := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@contextmanager
def opened(browser, *folders, width=1200):
    path = write_report(list(folders))
    # The reader's time zone must not matter.
    page = browser.new_page(viewport={"width": width, "height": 900}, timezone_id="Asia/Tokyo")
    errors, requests = [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-drawn]")
    yield page
    page.close()
    assert errors == []
    assert requests == [path.as_uri()]


def traces(page, section):
    return page.eval_on_selector_all(f"#{section} .plot", "plots => plots.map(plot => plot.data)")
