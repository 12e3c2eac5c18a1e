#include <math.h>

#include "model.h"
#include "physics.h"

MODEL_WITH_STATE_SIZE(0)

bool model_start(Model *model) {
    Values *v = model->values;
    v->chp_held_s = -v->min_off_s;
    return (v->min_run_s >= 2 * v->ramp_s && v->min_off_s >= v->ramp_s) ||
           model_fail(model, "a ramp must end before the next switch: min_run_s must be at least "
                             "twice ramp_s, and min_off_s at least ramp_s");
}

/* Heat since the last switch, in seconds at full output: the integral of the paper's Table I. */
static double full_s(bool on, double held_s, double ramp_s) {
    if (!on) return 0.5 * lesser(held_s, ramp_s);
    return held_s - 0.5 * lesser(held_s, ramp_s) - 0.25 * lesser(held_s, 2 * ramp_s);
}

bool model_step(Model *model, double step_s) {
    Values *v = model->values;
    bool on = v->chp_held_s > 0, wanted = v->on_set >= 0.5;
    double held_s = fabs(v->chp_held_s);
    bool switches = wanted != on && held_s >= (on ? v->min_run_s : v->min_off_s) - 1e-6;
    if (switches) on = wanted, held_s = 0;
    double made_s = full_s(on, held_s + step_s, v->ramp_s) - full_s(on, held_s, v->ramp_s);
    v->chp_held_s = on ? held_s + step_s : -(held_s + step_s);
    v->chp_on = on;
    v->chp_heat_kw = v->nominal_kw * made_s / step_s;
    v->chp_kw = v->power_ratio * v->chp_heat_kw;
    v->chp_starts_1_h = switches && on ? 3600 / step_s : 0;
    v->chp_refused = wanted != on;
    return true;
}
