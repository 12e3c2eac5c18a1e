#include "model.h"
#include "physics.h"

#define ZERO_C_K 273.15
#define LEAST_LIFT_K 10 /* a compressor needs some pressure ratio, however warm the source is */

MODEL_WITH_STATE_SIZE(0)

bool model_start(Model *model) {
    const Values *v = model->values;
    if (v->electric != 0 && v->electric != 1)
        return model_fail(model, "electric must be 0 or 1, not %g", v->electric);
    if (v->electric && v->power_efficiency > 0)
        return model_fail(model, "a unit that generates power burns fuel; set electric to 0");
    return true;
}

static double full_load_efficiency(const Values *v) {
    if (v->carnot_share == 0) return v->efficiency;
    return v->carnot_share * (v->sink_c + ZERO_C_K) / greater(v->sink_c - v->source_c, LEAST_LIFT_K);
}

bool model_step(Model *model, double step_s) {
    Values *v = model->values;
    double least_kw = v->min_load * v->nominal_kw, range_kw = v->nominal_kw - least_kw;
    bool on = v->nominal_kw > 0 && v->heat_set_kw > 0 && v->heat_set_kw >= least_kw / 2;
    v->starts_1_h = on && !v->on ? 3600 / step_s : 0;
    v->on = on;
    v->heat_kw = on * clamp(v->heat_set_kw, least_kw, v->nominal_kw);
    /* The driving energy and the power are straight lines from the least load to full load. */
    double way = range_kw > 0 ? (v->heat_kw - least_kw) / range_kw : 1;
    double efficiency = full_load_efficiency(v);
    double at_least_kw = on * (1 - way) * least_kw / (efficiency * v->part_load_factor);
    double at_full_kw = on * way * v->nominal_kw / efficiency;
    double generated_kw = v->power_efficiency * (v->power_part_load_factor * at_least_kw + at_full_kw);
    v->fuel_kw = (1 - v->electric) * (at_least_kw + at_full_kw);
    v->power_kw = v->electric * (at_least_kw + at_full_kw) - generated_kw;
    v->fuel_eur_h = v->fuel_kw * v->fuel_eur_kwh;
    v->co2_kg_h = v->fuel_kw * v->fuel_co2_kg_kwh;
    return true;
}
