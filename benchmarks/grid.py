"""One power flow of the booster study's grid, solved in three ways, and one by phase."""

import numpy as np
import power_grid_model as pgm
from timing import median_us, show

from cosim.grid.connection import connect, own_phases, spread_buses
from cosim.grid.generator import generate_grid
from cosim.grid.netfile import built_in_net
from cosim.grid.power_flow import PowerFlow

BUILDINGS = 14


def power_grid_model(grid):
    """The same net, at unity power factor, with its model kept between solves."""
    net, ids = grid.net, iter(range(len(grid.net.bus), 10**6))

    def table(kind, count, **columns):
        rows = pgm.initialize_array("input", kind, count)
        rows["id"] = [next(ids) for _ in range(count)]
        for name, values in columns.items():
            rows[name] = values
        return rows

    line, trafo, closed = net.line, net.trafo, {"from_status": 1, "to_status": 1}
    km = line.length_km / line.parallel
    data = {
        "node": table("node", len(net.bus), id=net.bus.index, u_rated=net.bus.vn_kv * 1e3),
        "source": table("source", 1, node=net.ext_grid.bus, status=1, u_ref=1.0, sk=1e20),
        "sym_load": table("sym_load", BUILDINGS, node=grid.buses, status=1, type=0, q_specified=0),
        "line": table(
            "line", len(line), from_node=line.from_bus, to_node=line.to_bus, **closed,
            r1=line.r_ohm_per_km * km, x1=line.x_ohm_per_km * km, tan1=0,
            c1=line.c_nf_per_km * 1e-9 * line.length_km * line.parallel, i_n=line.max_i_ka * 1e3,
        ),
        "transformer": table(
            "transformer", len(trafo), from_node=trafo.hv_bus, to_node=trafo.lv_bus, **closed,
            u1=trafo.vn_hv_kv * 1e3, u2=trafo.vn_lv_kv * 1e3, sn=trafo.sn_mva * 1e6,
            uk=trafo.vk_percent / 100, pk=trafo.vkr_percent * trafo.sn_mva * 1e4,
            i0=trafo.i0_percent / 100, p0=trafo.pfe_kw * 1e3, winding_from=2, winding_to=1, clock=5,
            tap_side=0, tap_pos=0, tap_min=0, tap_max=0, tap_nom=0, tap_size=0,
        ),
    }  # fmt: skip
    model, update = pgm.PowerGridModel(data), pgm.initialize_array("update", "sym_load", BUILDINGS)
    update["id"] = data["sym_load"]["id"]

    def solve(load_kw):
        update["p_specified"] = load_kw * 1e3
        model.update(update_data={"sym_load": update})
        return model.calculate_power_flow()["node"]["u_pu"][grid.buses]

    return solve


def european_feeder():
    net = built_in_net("ieee_european_lv_asymmetric")
    phases = own_phases(net, buses := spread_buses(net, 55))
    grid = connect(net, buses, 1, "replace")
    one = PowerFlow(grid, "fast", 0.95)
    grid.phases = phases
    three = PowerFlow(grid, "fast", 0.95)
    ways = {
        "balanced": (lambda load_kw: one.solve(load_kw, 0.0), None),
        "three phases": (lambda load_kw: three.solve(load_kw, 0.0), None),
    }
    cases = list(np.random.default_rng(0).uniform(-2, 8, (500, 55)))
    show(f"The IEEE European feeder, {len(net.bus)} buses", median_us(ways, cases), "balanced")


def main():
    grid = generate_grid(np.full(BUILDINGS, 18.0))
    fast, plain = PowerFlow(grid, "fast", 1.0), PowerFlow(grid, "pandapower", 1.0)
    ways = {
        "Z-bus": (lambda load_kw: fast.solve(load_kw, 0.0)[-BUILDINGS:], None),
        "power-grid-model": (power_grid_model(grid), None),
        "runpp": (lambda load_kw: plain.solve(load_kw, 0.0)[-BUILDINGS:], 10),
    }
    cases = list(np.random.default_rng(0).uniform(-15, 20, (500, BUILDINGS)))
    show(f"One power flow, {len(grid.net.bus)} buses", median_us(ways, cases), "Z-bus")
    for name in ("Z-bus", "power-grid-model"):
        worst = max(abs(ways[name][0](case) - ways["runpp"][0](case)).max() for case in cases[:10])
        print(f"  {name} differs from runpp by at most {worst:.0e} pu")


if __name__ == "__main__":
    main()
    european_feeder()
