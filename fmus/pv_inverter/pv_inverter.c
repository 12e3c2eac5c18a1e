#include "model.h"
#include "physics.h"

MODEL_WITH_STATE_SIZE(0)

bool model_start(Model *model) {
    Values *v = model->values;
    return (v->full_low_pu < v->band_low_pu && v->band_low_pu <= v->band_high_pu &&
            v->band_high_pu < v->full_high_pu) ||
           model_fail(model,
                      "full_low_pu, band_low_pu, band_high_pu and full_high_pu (%g, %g, %g, %g) "
                      "must rise in this order",
                      v->full_low_pu, v->band_low_pu, v->band_high_pu, v->full_high_pu);
}

/* 0 at `from`, and 1 at `to` and beyond. */
static double ramp(double x, double from, double to) {
    return clamp((x - from) / (to - from), 0, 1);
}

bool model_step(Model *model, double step_s) {
    (void)step_s;
    Values *v = model->values;
    double available_kw = greater(v->pv_kw, 0);
    double possible_kw = lesser(v->efficiency * available_kw, v->nominal_kw);
    v->power_kw = lesser(possible_kw, v->limit_kw);
    v->curtailed_kw = possible_kw - v->power_kw;
    v->loss_kw = available_kw - possible_kw;

    double full_from_kw = v->full_from_share * v->nominal_kw;
    double running = v->power_kw < full_from_kw ? v->power_kw / full_from_kw : 1;
    double share = ramp(v->voltage_pu, v->band_high_pu, v->full_high_pu) -
                   ramp(v->voltage_pu, v->band_low_pu, v->full_low_pu);
    v->reactive_kvar = running * share * v->nominal_kw * tan(acos(v->power_factor));
    return true;
}
