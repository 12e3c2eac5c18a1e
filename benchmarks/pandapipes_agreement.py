"""Steady temperatures and pressures against pandapipes."""

import tempfile
from pathlib import Path

import numpy as np
import pandapipes as pp
import yaml
from pandapipes.networks import schutterwald_heat
from pandapipes.pf.pipeflow_setup import PipeflowNotConverged
from pandapipes_twin import KELVIN, absolute_bar, solve, twin  # which also finds the tests' helpers

# isort: split
from cosim_fmus.network_results import read_results
from fmu_driver import FmuDriver, ports
from street_grid import SETTINGS, loads, street_grid

import cosim


def report(title, supply_k, return_k, drops_bar, their_drops_bar):
    """Drops are from the source to each building and back."""
    largest_bar, apart_bar = abs(their_drops_bar).max(), abs(drops_bar - their_drops_bar).max()
    print(f"\n{title}")
    print(f"  supply at the buildings differs by at most {abs(supply_k).max():.3f} K")
    print(f"  return at the source differs by {return_k:.3f} K")
    print(f"  drops differ by at most {apart_bar * 1e5:.1f} Pa,", end=" ")
    print(f"{apart_bar / largest_bar:.2%} of the largest, {largest_bar * 1e5:.0f} Pa")


def meshed(side, rise_m):
    topology = street_grid(side, rise_m)
    flows_kg_s, heats_kw = loads(topology)
    taken = ports("flow_kg_s", flows_kg_s) | ports("heat_kw", heats_kw)
    with FmuDriver(topology, **SETTINGS, **taken, results_from_s=999 * 300) as driver:
        for _ in range(1000):
            out = driver.step(300)
        nodes = read_results(driver.save(), topology).nodes
    solve(net := twin(topology, flows_kg_s, heats_kw, out["pump_bar"]))
    supply_c, return_c = np.split(net.res_junction.t_k.to_numpy() - KELVIN, 2)
    ours, theirs = np.r_[nodes["supply_bar"], nodes["return_bar"]], absolute_bar(net)
    drops_bar = [out["pump_bar"] - np.subtract(*np.split(bar, 2)) for bar in (ours, theirs)]
    title = f"{(side - 1) ** 2} loops with {rise_m} m of height"
    report(title, nodes["supply_c"] - supply_c, out["return_c"] - return_c[0], *drops_bar)
    print(f"  absolute pressures differ by at most {abs(ours - theirs).max():.4f} bar")
    far = topology.nodes - 1
    print(f"  pandapipes at the far corner: {supply_c[far]:.3f} C, {theirs[-1]:.4f} bar (return),")
    print(f"  a drop of {drops_bar[1][far]:.4f} bar; return at the source {return_c[0]:.3f} C")


def schutterwald(title, net):
    """Through the net's JSON file and a study, run until the temperatures have settled."""
    pump, consumers = net.circ_pump_pressure.iloc[0], net.heat_consumer
    supply_c = float(pump.t_flow_k - KELVIN)
    parameters = {"supply_set_c": supply_c, "soil_amplitude_k": 0}
    parameters["soil_mean_c"] = float(net.pipe.text_k.median() - KELVIN)
    with tempfile.TemporaryDirectory() as folder:
        pp.to_json(net, str(Path(folder, "net.json")))
        study = {
            "format": 1,
            "name": "schutterwald",
            "time": {"start": "2019-01-01", "days": 1, "warmup_days": 10},
            "district": {
                "table": "net.json",
                "constants": {n: n for n in ("flow_kg_s", "heat_kw")},
            },
            "heat_network": {"pipes": "net.json", "parameters": parameters},
        }
        Path(folder, "study.yaml").write_text(yaml.safe_dump(study))
        run = cosim.run(Path(folder, "study.yaml"), out=Path(folder, "run"))
        last = run.timeseries.iloc[-1]
    ours_c, ours_bar = (
        last[[f"{name}.{signal}" for name in run.info["buildings"]]].to_numpy()
        for signal in ("supply_c", "pressure_bar")
    )
    for friction in ("colebrook", "swamee-jain", "nikuradse"):
        try:
            solve(net, friction=friction)
        except PipeflowNotConverged:
            print(f"\n{title}; {friction}: pandapipes does not converge")
            continue
        junctions = net.res_junction
        supply, back = (junctions.loc[consumers[end]] for end in ("from_junction", "to_junction"))
        report(
            f"{title}; {friction}",
            ours_c + KELVIN - supply.t_k.to_numpy(),
            last["district.return_c"] + KELVIN - junctions.t_k[pump.return_junction],
            last["district.pump_bar"] - ours_bar,
            pump.plift_bar - (supply.p_bar.to_numpy() - back.p_bar.to_numpy()),
        )
    print(f"  warnings: {run.info['warnings']}")


if __name__ == "__main__":
    stored = Path(pp.pp_dir, "networks/network_files/sw_heat.json")
    schutterwald("Schutterwald, as its file stores it", pp.from_json(str(stored)))
    schutterwald("Schutterwald, as schutterwald_heat() gives it", schutterwald_heat())
    narrow = schutterwald_heat()
    narrow.pipe["inner_diameter_mm"] = 100.0  # the function sets a column that is no longer read
    schutterwald("Schutterwald, with pipes of 100 mm", narrow)
    meshed(6, 50)
    meshed(11, 0)
    meshed(11, 50)
