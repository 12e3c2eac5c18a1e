#include "model.h"
#include "physics.h"

/* At one source temperature and speed, a polynomial is a line in the outlet temperature. */
typedef struct {
    double at_0_kw, slope_kw_k;
} Line;

static Line along_outlet(const double k[8], double source_c, double speed) {
    return (Line){k[0] + k[1] * source_c + (k[4] + k[5] * source_c) * speed,
                  k[2] + k[3] * source_c + (k[6] + k[7] * source_c) * speed};
}

MODEL_WITH_STATE_SIZE(0)

bool model_start(Model *model) {
    (void)model;
    return true;
}

static double chosen_speed(const Values *v) {
    double missing_k = v->inlet_set_c - v->inlet_c;
    bool runs = v->speed > 0 ? missing_k > -v->hysteresis_k : missing_k > v->hysteresis_k;
    if (v->inlet_set_c == 0 || !runs) return 0;
    return v->min_speed + (1 - v->min_speed) * clamp(missing_k / v->band_k, 0, 1);
}

bool model_step(Model *model, double step_s) {
    Values *v = model->values;
    double speed = chosen_speed(v);
    v->starts_1_h = speed > 0 && v->speed == 0 ? 3600 / step_s : 0;
    v->speed = speed;
    v->heat_kw = v->power_kw = v->flow_kg_s = 0;
    v->outlet_c = v->inlet_c;
    if (speed == 0) return true;
    const double heat_k[] = {v->heat_0, v->heat_1, v->heat_2, v->heat_3,
                             v->heat_4, v->heat_5, v->heat_6, v->heat_7};
    const double power_k[] = {v->power_0, v->power_1, v->power_2, v->power_3,
                              v->power_4, v->power_5, v->power_6, v->power_7};
    Line heat = along_outlet(heat_k, v->source_c, speed);
    Line power = along_outlet(power_k, v->source_c, speed);
    double water_kw_k = v->sink_kg_s * WATER_KJ_KGK;
    v->flow_kg_s = v->sink_kg_s;
    v->outlet_c = (heat.at_0_kw + water_kw_k * v->inlet_c) / (water_kw_k - heat.slope_kw_k);
    v->heat_kw = water_kw_k * (v->outlet_c - v->inlet_c);
    v->power_kw = power.at_0_kw + power.slope_kw_k * v->outlet_c;
    if (v->heat_kw > 0 && v->power_kw > 0 && isfinite(v->heat_kw)) return true;
    return model_fail(model,
                      "the polynomials give %g kW of heat for %g kW of power at source %g C, outlet "
                      "%g C and speed %g; add operating points near there",
                      v->heat_kw, v->power_kw, v->source_c, v->outlet_c, speed);
}
