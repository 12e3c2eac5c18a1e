#include "model.h"
#include "physics.h"

MODEL_WITH_STATE_SIZE(0)

bool model_start(Model *model) {
    const Values *v = model->values;
    return v->tap_set_c > v->cold_c || model_fail(model, "tap_set_c must be above cold_c");
}

bool model_step(Model *model, double step_s) {
    (void)step_s;
    Values *v = model->values;
    double draw_kw_k = v->hot_water_kg_s * WATER_KJ_KGK;
    v->hot_water_served_kw = draw_kw_k * (v->preheated_c - v->cold_c);
    v->unmet_hot_water_kw = draw_kw_k * greater(v->tap_set_c - v->preheated_c, 0);
    return true;
}
