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
    double asked_kw = clamp(v->request_kw, -v->nominal_kw, v->nominal_kw);
    double inner_kw = asked_kw > 0 ? asked_kw / v->efficiency : asked_kw * v->efficiency;
    v->level_kwh = clamp(before_kwh - inner_kw * step_h, 0, v->capacity_kwh);
    v->storing_kw = (v->level_kwh - before_kwh) / step_h;
    v->charge_kw = greater(v->storing_kw, 0) / v->efficiency;
    v->discharge_kw = greater(-v->storing_kw, 0) * v->efficiency;
    v->loss_kw = (v->charge_kw + v->discharge_kw / v->efficiency) * (1 - v->efficiency);
    return true;
}
