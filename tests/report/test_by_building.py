import numpy as np
import pytest
from report_pages import MARKUP, chromium, opened, traces

import cosim

browser = pytest.fixture(chromium, scope="module", name="browser")

BILL = "each(import_eur_kwh * max(net_kw, 0))"


def test_each_buildings_bill_equals_a_plain_sum_and_is_drawn(browser, small, monkeypatch):
    monkeypatch.setattr("cosim.simulators.recorder._PART_VALUES", 5000)  # several parts
    figures = {MARKUP: BILL, "Share": "each(net_kw / district.net_kw)", "None": "each(0 * net_kw)"}
    prices = {"day_ahead": {"mean_eur_kwh": 0.2, "std_eur_kwh": 0.1}}
    run = small.run("simple", {"tariff.import_eur_kwh": prices, "report.by_building": figures})
    assert len(list((small.out / "buildings").iterdir())) > 1
    series = run.timeseries
    net_kw = series[["b01.net_kw", "b02.net_kw"]].to_numpy()
    bills_eur = series["district.import_eur_kwh"].to_numpy() @ net_kw.clip(0) / 4
    with opened(browser, small.out) as page:
        (bills,), (shares,) = traces(page, "by_building")
        assert (bills["x"], bills["y"]) == (["b01", "b02"], pytest.approx(bills_eur, rel=1e-5))
        assert np.sum(shares["y"]) == pytest.approx(24, rel=1e-4)
        for text in (MARKUP, "It is 0 in every building", f"b0{bills_eur.argmax() + 1}"):
            assert text in page.inner_text("#by_building")


@pytest.mark.parametrize("formula", ["total(net_kw)", "mwh(import_kw)"])
def test_a_formula_of_another_shape_is_refused_before_the_run(small, formula):
    with pytest.raises(cosim.InputError, match=r"report.by_building.*put it in each"):
        small.run("simple", {"report.by_building.Mine": formula})
