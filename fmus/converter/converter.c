#include "model.h"

MODEL_WITH_STATE_SIZE(0)

bool model_start(Model *model) {
    (void)model;
    return true;
}

bool model_step(Model *model, double step_s) {
    Values *v = model->values;
    bool on = v->on_set >= 0.5;
    v->starts_1_h = on && !v->on ? 3600 / step_s : 0;
    v->on = on;
    v->heat_kw = on * v->nominal_kw;
    v->power_kw = v->heat_kw / v->cop;
    return true;
}
