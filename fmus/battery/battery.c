#include "model.h"
#include "physics.h"

#define POINTS 4

MODEL_WITH_STATE_SIZE(0)

typedef struct {
    double level_kwh, storing_kw, efficiency;
} Outcome;

static double efficiency_at(const Values *v, double power_kw) {
    const double load[POINTS] = {v->load_1, v->load_2, v->load_3, v->load_4};
    const double factor[POINTS] = {v->factor_1, v->factor_2, v->factor_3, v->factor_4};
    double share = v->nominal_kw > 0 ? fabs(power_kw) / v->nominal_kw : 0;
    int n = 1;
    while (n < POINTS - 1 && share > load[n]) n++;
    double part = clamp((share - load[n - 1]) / (load[n] - load[n - 1]), 0, 1);
    return v->efficiency * (factor[n - 1] + part * (factor[n] - factor[n - 1]));
}

static double largest_kw(const Values *v, double full_factor) {
    double from_kwh = v->taper_from * v->capacity_kwh;
    if (v->level_kwh <= from_kwh) return v->nominal_kw;
    double part = (v->level_kwh - from_kwh) / (v->capacity_kwh - from_kwh);
    return v->nominal_kw * (1 - part * (1 - full_factor));
}

/* It gives this power until the step ends, or until it is full or empty. */
static Outcome outcome(const Values *v, double power_kw, double step_h) {
    double efficiency = efficiency_at(v, power_kw);
    double inner_kw = power_kw > 0 ? power_kw / efficiency : power_kw * efficiency;
    double level_kwh = clamp(v->level_kwh - inner_kw * step_h, 0, v->capacity_kwh);
    return (Outcome){level_kwh, (level_kwh - v->level_kwh) / step_h, efficiency};
}

static double charge_kw(Outcome step) { return greater(step.storing_kw, 0) / step.efficiency; }

bool model_start(Model *model) {
    Values *v = model->values;
    v->level_kwh = v->initial_kwh;
    if (!(v->load_1 < v->load_2 && v->load_2 < v->load_3 && v->load_3 < v->load_4))
        return model_fail(model, "load_1 to load_4 (%g, %g, %g, %g) must rise from each to the next",
                          v->load_1, v->load_2, v->load_3, v->load_4);
    return v->initial_kwh <= v->capacity_kwh ||
           model_fail(model, "initial_kwh (%g) must not exceed capacity_kwh (%g)", v->initial_kwh,
                      v->capacity_kwh);
}

bool model_step(Model *model, double step_s) {
    Values *v = model->values;
    double step_h = step_s / 3600;
    double asked_kw = clamp(v->request_kw + v->offset_kw, -largest_kw(v, v->full_charge_factor),
                            largest_kw(v, v->full_discharge_factor));
    Outcome unlimited = outcome(v, asked_kw, step_h);
    Outcome step = -asked_kw > v->power_limit_kw ? outcome(v, -v->power_limit_kw, step_h) : unlimited;
    v->level_kwh = step.level_kwh;
    v->storing_kw = step.storing_kw;
    v->charge_kw = charge_kw(step);
    v->discharge_kw = greater(-step.storing_kw, 0) * step.efficiency;
    v->loss_kw = (v->charge_kw + v->discharge_kw / step.efficiency) * (1 - step.efficiency);
    v->dimmed_kw = greater(charge_kw(unlimited) - v->charge_kw, 0);
    return true;
}

/* The first release had no curves and no limit. */
bool model_upgrade(Model *model, const double *former, size_t size) {
    Values *v = model->values;
    double *const kept[] = {&v->capacity_kwh, &v->initial_kwh, &v->nominal_kw, &v->efficiency,
                            &v->request_kw,   &v->level_kwh,   &v->charge_kw,  &v->discharge_kw,
                            &v->loss_kw,      &v->storing_kw};
    size_t count = sizeof kept / sizeof *kept;
    if (size != count * sizeof(double)) return false;
    for (size_t n = 0; n < count; n++) *kept[n] = former[n];
    return true;
}
