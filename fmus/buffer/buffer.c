#include <math.h>

#include "model.h"
#include "physics.h"

MODEL_WITH_STATE_SIZE(0)

bool model_start(Model *model) {
    Values *v = model->values;
    v->level_kwh = v->initial_kwh;
    return v->initial_kwh <= v->capacity_kwh ||
           model_fail(model, "initial_kwh (%g) must not exceed capacity_kwh (%g)", v->initial_kwh,
                      v->capacity_kwh);
}

bool model_step(Model *model, double step_s) {
    Values *v = model->values;
    double step_h = step_s / 3600, before_kwh = v->level_kwh;
    double lost_kwh = -before_kwh * expm1(-v->loss_1_h * step_h);
    double free_kwh = before_kwh - lost_kwh + (v->fed_kw - v->demand_kw) * step_h;
    v->level_kwh = lesser(greater(free_kwh, 0), v->capacity_kwh);
    v->unmet_kw = lesser(greater(-free_kwh, 0) / step_h, v->demand_kw);
    v->served_kw = v->demand_kw - v->unmet_kw;
    v->spilled_kw = greater(free_kwh - v->capacity_kwh, 0) / step_h;
    v->loss_kw = lost_kwh / step_h;
    v->storing_kw = (v->level_kwh - before_kwh) / step_h;
    return true;
}
