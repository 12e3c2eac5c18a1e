"""The booster MPC as most would write it, for comparison."""

from cosim_controllers.booster.mpc import BoosterMpc
from cosim_controllers.booster.mpc_problem import planning_inputs
from mpc import solve_rebuilt


class Rebuilt(BoosterMpc):
    def __init__(self):
        super().__init__(solver="pyomo")

    def _first_move_by_pyomo(self, tank_c, forecast):
        ahead = planning_inputs(self.booster, *forecast)
        model = solve_rebuilt(self.booster, tank_c, ahead)
        most_kw = ahead.preheat_max_kw[0]
        share = model.preheat_kw[0].value / most_kw if most_kw else 1.0
        return max(model.rod_kw[0].value, 0.0), min(max(share, 0.0), 1.0)
