/* performance.py is the twin of the four curves. */
#include "model.h"
#include "physics.h"

#define RATED_OUTDOOR_C -7.0
#define RATED_OUTLET_C 35.0
#define MILD_C 7.0
#define DESIGN_ROOM_C 20.0
#define LEAST_LIFT_K 12.0 /* the least in the test points; a compressor needs some */

/* What one circuit is given. busy is the share of the compressor's time that it takes. */
typedef struct {
    double heat_kw, rod_kw, power_kw, ambient_kw, busy;
} Circuit;

static double capacity_kw(const Values *v, double outlet_c) {
    double air = 1 + v->capacity_outdoor_1_k * (lesser(v->outdoor_c, MILD_C) - RATED_OUTDOOR_C);
    double water = 1 - v->capacity_outlet_1_k * (outlet_c - RATED_OUTLET_C);
    return v->nominal_kw * greater(air, 0) * greater(water, 0);
}

static double cop(const Values *v, double outlet_c) {
    double lift_k = greater(outlet_c - v->outdoor_c, LEAST_LIFT_K) + v->approach_k;
    double share = v->carnot_share * (1 - v->cold_loss_1_k * greater(MILD_C - v->outdoor_c, 0));
    return greater(share * (outlet_c + 273.15) / lift_k, 1);
}

/* The compressor gives what it can in the share of its time that is free, and the rod the rest. */
static Circuit serve(const Values *v, double heat_kw, double outlet_c, double free) {
    double full_kw = capacity_kw(v, outlet_c), pumped_kw = lesser(heat_kw, free * full_kw);
    double rod_kw = heat_kw - pumped_kw, ratio = cop(v, outlet_c);
    return (Circuit){heat_kw, rod_kw, pumped_kw / ratio + rod_kw, pumped_kw * (1 - 1 / ratio),
                     full_kw > 0 ? pumped_kw / full_kw : 0};
}

static Circuit water(const Values *v, double limit_kw) {
    double outlet_c = v->water_sink_c + v->water_step_k, ratio = cop(v, outlet_c);
    double pumped_kw = lesser(capacity_kw(v, outlet_c), limit_kw * ratio);
    double rod_kw = clamp(limit_kw - pumped_kw / ratio, 0, v->backup_kw);
    return serve(v, lesser(v->water_set_kw, pumped_kw + rod_kw), outlet_c, 1);
}

/* The most heat, up to that asked for, that fits into what hot water has left. */
static Circuit space(const Values *v, const Circuit *first, double limit_kw) {
    double design_k = v->design_supply_c - DESIGN_ROOM_C;
    double hottest = greater(v->max_outlet_c - v->space_sink_c, 0) / design_k;
    double high_kw = lesser(v->space_set_kw, v->design_heat_kw * pow(hottest, v->emitter_exponent));
    double rod_kw = greater(v->backup_kw - first->rod_kw, 0), heat_kw = high_kw;
    Circuit best = {0};
    /* Outlet, rod and power all rise with the heat, so bisection finds it. */
    for (int i = 0; i < 44 && best.heat_kw < high_kw; i++) {
        double rise_k = design_k * pow(heat_kw / v->design_heat_kw, 1 / v->emitter_exponent);
        Circuit tried = serve(v, heat_kw, v->space_sink_c + rise_k, 1 - first->busy);
        if (tried.rod_kw <= rod_kw && first->power_kw + tried.power_kw <= limit_kw)
            best = tried;
        else
            high_kw = heat_kw;
        heat_kw = (best.heat_kw + high_kw) / 2;
    }
    return best;
}

static void run(Values *v, double limit_kw) {
    Circuit first = water(v, limit_kw), second = space(v, &first, limit_kw);
    v->water_kw = first.heat_kw;
    v->space_kw = second.heat_kw;
    v->power_kw = lesser(first.power_kw + second.power_kw, limit_kw); /* against rounding */
    v->backup_power_kw = first.rod_kw + second.rod_kw;
    v->ambient_kw = first.ambient_kw + second.ambient_kw;
}

MODEL_WITH_STATE_SIZE(0)

bool model_start(Model *model) {
    const Values *v = model->values;
    return v->design_supply_c <= v->max_outlet_c ||
           model_fail(model, "design_supply_c (%g) must not exceed max_outlet_c (%g)",
                      v->design_supply_c, v->max_outlet_c);
}

bool model_step(Model *model, double step_s) {
    (void)step_s;
    Values *v = model->values;
    run(v, INFINITY);
    double free_kw = v->power_kw;
    if (free_kw > v->power_limit_kw) run(v, v->power_limit_kw);
    v->dimmed_kw = free_kw - v->power_kw;
    return true;
}
