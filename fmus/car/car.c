#include "model.h"
#include "physics.h"

#define PHASE_KV 0.23
#define ROUNDING_H 1e-5 /* profiles may have single precision */

/* The inputs as last seen. A profile is held over several coupling steps, so the car counts the
   time down itself, and takes stay_h anew only when an input changes. */
typedef struct {
    double stay_h, need_kwh;
} State;

MODEL_WITH_STATE_SIZE(sizeof(State))

bool model_start(Model *model) {
    Values *v = model->values;
    v->missing_kwh = v->carried_kwh = v->departure_h = 0;
    return v->phases == floor(v->phases) ||
           model_fail(model, "phases is %g, but must be 1, 2 or 3", v->phases);
}

/* Returns the charge that is missing. */
static double depart(Values *v) {
    double missed_kwh = v->missing_kwh;
    v->carried_kwh += missed_kwh;
    v->missing_kwh = v->departure_h = 0;
    return missed_kwh;
}

/* An arrival, or news of the present stay. Returns the need that it adds. */
static double plug_in(Values *v, const State *seen) {
    double owed_kwh = v->missing_kwh + v->carried_kwh;
    double added_kwh = greater(v->need_kwh - (v->departure_h > 0 ? seen->need_kwh : 0), -owed_kwh);
    double taken_kwh = v->departure_h > 0 ? v->missing_kwh : v->carried_kwh;
    v->missing_kwh = clamp(taken_kwh + added_kwh, 0, v->capacity_kwh);
    v->carried_kwh = greater(owed_kwh + added_kwh - v->missing_kwh, 0);
    v->departure_h = v->stay_h;
    return added_kwh;
}

bool model_step(Model *model, double step_s) {
    Values *v = model->values;
    State *seen = model->state;
    double step_h = step_s / 3600, missed_kwh = 0;
    v->needed_kw = 0;
    if (v->stay_h == 0)
        missed_kwh = depart(v);
    else if (v->stay_h != seen->stay_h || v->need_kwh != seen->need_kwh)
        v->needed_kw = plug_in(v, seen) / step_h;
    *seen = (State){v->stay_h, v->need_kwh};

    double least_kw = lesser(v->phases * PHASE_KV * v->min_current_a, v->charger_kw);
    double wanted_kw =
        v->charge_set_kw < least_kw / 2 ? 0 : clamp(v->charge_set_kw, least_kw, v->charger_kw);
    if (v->timer_on >= 0.5 && v->departure_h > 0) {
        double now_h = lesser(v->departure_h, step_h);
        double due_kwh = v->missing_kwh / v->efficiency - v->charger_kw * (v->departure_h - now_h);
        if (due_kwh > 0) wanted_kw = clamp(due_kwh / now_h, greater(wanted_kw, least_kw), v->charger_kw);
    }
    double drawn_kw =
        v->power_limit_kw < least_kw * (1 - 1e-12) ? 0 : lesser(wanted_kw, v->power_limit_kw);
    double active_h = v->missing_kwh > 0 ? lesser(v->departure_h, step_h) : 0;
    double charged_kwh = drawn_kw * v->efficiency * active_h;
    if (charged_kwh > v->missing_kwh) {
        active_h *= v->missing_kwh / charged_kwh;
        charged_kwh = v->missing_kwh;
    }
    v->missing_kwh -= charged_kwh;
    v->power_kw = drawn_kw * (active_h / step_h);
    v->dimmed_kw = (wanted_kw - drawn_kw) * (active_h / step_h);
    v->departure_h -= step_h;
    if (v->departure_h < ROUNDING_H) missed_kwh += depart(v);
    v->missed_kw = missed_kwh / step_h;
    return true;
}
