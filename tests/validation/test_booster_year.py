"""A year on the outside profiles against Leitner et al. 2020, Table 3."""

import os

import pytest

import cosim

SCENARIOS = ("uncoupled", "simple", "mpc-perfect", "mpc-naive")

pytestmark = pytest.mark.xdist_group("booster-year")

pipes_flatten_the_baseline = pytest.mark.xfail(
    strict=True, reason="the pipes flatten the uncoupled peak; see docs/validation.md"
)


@pytest.fixture(scope="module")
def profiles(reference_data):
    return {"profiles.file": reference_data / "booster/profiles.csv.gz"}


@pytest.fixture(scope="module")
def year(profiles, tmp_path_factory):
    out = tmp_path_factory.mktemp("year")
    campaign = cosim.run_campaign("booster", scenarios=SCENARIOS, out=out, overrides=profiles)
    return campaign.summary.set_index("scenario")


def test_energy(year):
    assert list(year.heat_supplied_mwh) == pytest.approx([2540, 2410, 2310, 2310], rel=0.03)
    assert list(year.heat_loss_mwh) == pytest.approx([275, 218, 226, 225], rel=0.2)
    assert (year.unmet_heat_mwh < 0.005 * (1676.1 + 589.0)).all()
    assert (year.heat_balance_error < 1e-3).all()
    assert (year.audit == "passed").all()


@pytest.mark.parametrize(
    ("scenario", "least", "most"),
    [
        ("simple", 0.01, 0.06),
        pytest.param("mpc-perfect", 0.13, 1, marks=pipes_flatten_the_baseline),
        pytest.param("mpc-naive", 0.03, 0.12, marks=pipes_flatten_the_baseline),
    ],
)
def test_heat_peak_cut(year, scenario, least, most):
    assert least <= 1 - year.heat_peak_kw[scenario] / year.heat_peak_kw["uncoupled"] <= most


def test_perfect_foresight_leaves_only_space_heat_and_loss_in_the_peak(year):
    # The profiles' space heat peaks at 870.6 kW, and the pipes lose under 30 kW in January.
    assert 870.6 < year.heat_peak_kw["mpc-perfect"] < 870.6 + 30


@pytest.mark.parametrize(
    ("kpi", "ranges"),
    [
        ("pv_self_consumption", [(0.56, 0.60), (0.60, 0.68), (0.97, 1), (0.82, 0.90)]),
        ("booster_share", [(0, 0), (0.12, 0.15), (0.27, 0.33), (0.27, 0.33)]),
    ],
)
def test_shares(year, kpi, ranges):
    for value, (least, most) in zip(year[kpi], ranges, strict=True):
        assert least <= value <= most


def test_grid_peaks(year):
    assert year.export_peak_kw["mpc-perfect"] <= 0.15 * year.export_peak_kw["uncoupled"]
    assert year.import_peak_kw.idxmax() == "mpc-naive"


@pytest.mark.parametrize("scenario", ["mpc-adaptive", "coordinated"])
def test_without_foresight(year, profiles, tmp_path, scenario):
    # Both of the year's peaks come in January; what concerns PV needs the whole year.
    days = 365 if os.environ.get("COSIM_FULL_TESTS") else 20
    kpis = cosim.run("booster", scenario, out=tmp_path, days=days, overrides=profiles).kpis
    baseline = year.loc["uncoupled"]
    assert kpis["heat_peak_kw"] <= 0.87 * baseline.heat_peak_kw
    if days == 365:
        assert kpis["pv_self_consumption"] >= 0.95
        assert kpis["export_peak_kw"] <= 0.5 * baseline.export_peak_kw
    if scenario == "coordinated":
        assert kpis["import_peak_kw"] <= 1.05 * baseline.import_peak_kw
        assert kpis["unmet_hot_water_mwh"] <= 0.001 * kpis["hot_water_mwh"]


def test_halving_the_coupling_step_moves_no_kpi(profiles, tmp_path):
    kpis = [
        cosim.run(
            "booster", "mpc-naive", out=tmp_path / str(step_s), start="2019-01-10", days=10,
            overrides=profiles | {"time.coupling_step_s": step_s},
        ).kpis
        for step_s in (300, 150)
    ]  # fmt: skip
    for name in ("heat_peak_kw", "heat_loss_mwh", "import_peak_kw", "import_mwh", "booster_share"):
        assert kpis[1][name] == pytest.approx(kpis[0][name], rel=0.01)
