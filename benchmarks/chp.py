"""Planning time of the microCHP controllers, on the first plan of each scenario."""

import tempfile
from dataclasses import replace
from time import process_time

from cosim_controllers.microchp.controllers import ChpFleet
from cosim_controllers.microchp.fleet_search import plan_fleet
from cosim_controllers.microchp.ilp_model import solve

import cosim

fleets = []


class Timed(ChpFleet):
    def _plan(self, fleet):
        started = process_time()
        plan = super()._plan(fleet)
        fleets.append((fleet, plan, process_time() - started))
        return plan


def show(name, plan, seconds):
    print(f"{name:32} {seconds:8.2f} s {plan.cost:12.4f} {plan.bound:12.4f} {plan.gap:8.2%}")


if __name__ == "__main__":
    print(f"{'':32} {'CPU':>10} {'cost':>12} {'bound':>12} {'gap':>8}")
    cases = [("capped", 10), ("priced", 10), ("capped-priced", 10)]
    for scenario, count in [*cases, ("capped", 1000), ("capped-priced", 1000)]:
        options = {"objective": "price" if "priced" in scenario else "production"}
        options |= {"upper_kw": 0.5} if "capped" in scenario else {}
        options |= {"gap": 0} if scenario == "capped" else {}
        changes = {
            "district.buildings": count,
            "controller.use": Timed,
            "controller.options": options,
        }
        with tempfile.TemporaryDirectory() as folder:
            inline = {"controller.placement": "inline"}
            cosim.run("microchp-fleet", scenario, out=folder, overrides=changes | inline)
        show(f"{scenario}, {count} houses", *fleets[-1][1:])

    whole = fleets[2][0]
    short = [replace(house, demand_kwh=house.demand_kwh[:40]) for house in whole.houses[:4]]
    band = {"lower_kw": whole.lower_kw[:40], "upper_kw": whole.upper_kw[:40] * 0.4}
    small = replace(whole, houses=short, cost=whole.cost[:4, :40], **band)
    for name, planner, effort in ("chp-fleet", plan_fleet, 3000), ("chp-ilp", solve, 20):
        started = process_time()
        plan = planner(small, 0.005, effort)
        show(f"4 houses, 4 h, {name}", plan, process_time() - started)
