#include "model.h"

MODEL_WITH_STATE_SIZE(0)

bool model_start(Model *model) {
    (void)model;
    return true;
}

bool model_step(Model *model, double step_s) {
    (void)step_s;
    Values *v = model->values;
    bool wanted = v->tank_c < v->tank_set_c - (v->on ? 0 : v->hysteresis_k);
    v->on = wanted && v->source_c >= v->source_min_c;
    v->heat_kw = v->on * v->nominal_kw;
    v->power_kw = v->heat_kw / v->cop;
    v->source_kw = v->heat_kw - v->power_kw;
    return true;
}
