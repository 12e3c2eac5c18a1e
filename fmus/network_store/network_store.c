/* The network steps after the plant. So each step first settles the last one, whose draw is now
   known, and then offers the network this step's heat and what the layers can add to it. */
#include "layers.h"
#include "model.h"
#include "physics.h"

#define BISECTIONS 40
#define MOST_VOLUMES 4 /* after which the layers hold nothing but the inlet's water */

MODEL_WITH_STATE_SIZE(sizeof(Layers))

/* Water that enters at one end. `sign` is 1 if it takes heat out of the store, or else -1. */
typedef struct {
    Direction direction;
    double sign, inlet_c, outlet_limit_c;
} Flow;

static Flow discharge(const Values *v) {
    return (Flow){UPWARD, 1, lesser(v->return_c, v->supply_set_c), v->supply_set_c};
}

static Flow charge(const Values *v) { return (Flow){DOWNWARD, -1, v->charge_c, v->bottom_max_c}; }

/* The mass that moves `heat_kj`, or less if the outlet reaches its limit before. */
static double mass_kg(const Layers *store, Flow flow, double heat_kj) {
    double low = 0, high = MOST_VOLUMES * store->count * store->layer_kg;
    for (int i = 0; i < BISECTIONS; i++) {
        double middle = (low + high) / 2;
        Passage passage = layers_preview(store, flow.direction, middle, flow.inlet_c);
        bool within = flow.sign * (passage.outlet_c - flow.outlet_limit_c) > 0;
        *(within && flow.sign * passage.gained_kj < heat_kj ? &low : &high) = middle;
    }
    return low;
}

static double moved_kj(const Layers *store, Flow flow, double kg) {
    return flow.sign * layers_preview(store, flow.direction, kg, flow.inlet_c).gained_kj;
}

static double most_kwh(const Layers *store, Flow flow) {
    return greater(moved_kj(store, flow, mass_kg(store, flow, INFINITY)), 0) / 3600;
}

/* Returns the part of `heat_kj` that could not be moved. */
static double move(Layers *store, Flow flow, double heat_kj) {
    double kg = mass_kg(store, flow, heat_kj), left_kj = heat_kj - moved_kj(store, flow, kg);
    layers_push(store, flow.direction, kg, flow.inlet_c);
    return left_kj;
}

static void publish(Values *v, const Layers *store) {
    v->top_c = store->c[0];
    v->mean_c = layers_mean_c(store);
    v->bottom_c = store->c[MAX_LAYERS - 1];
    v->usable_kwh = most_kwh(store, discharge(v));
    v->free_kwh = most_kwh(store, charge(v));
}

bool model_start(Model *model) {
    Values *v = model->values;
    Layers *store = model->state;
    if (v->bottom_max_c >= v->charge_c || v->initial_return_c > v->charge_c)
        return model_fail(model, "bottom_max_c and initial_return_c must be below charge_c");
    layers_shape(store, MAX_LAYERS, v->volume_m3, v->height_m, v->insulation_m, v->insulation_w_mk);
    for (int i = 0; i < MAX_LAYERS; i++) {
        double hot = clamp(v->initial_share * MAX_LAYERS - i, 0, 1);
        store->c[i] = v->initial_return_c + hot * (v->charge_c - v->initial_return_c);
    }
    publish(v, store);
    return true;
}

bool model_step(Model *model, double step_s) {
    Values *v = model->values;
    Layers *store = model->state;
    double before_kj = v->mean_c * layers_kj_k(store) + v->pending_kwh * 3600;
    double drawn_kj = v->drawn_kw * v->pending_s, surplus_kj = v->pending_kwh * 3600 - drawn_kj;
    double spilled_kj = greater(surplus_kj - v->free_kwh * 3600, 0);
    /* A return that has warmed since the offer leaves a rest, which all layers share. */
    double rest_kj = surplus_kj > 0 ? move(store, charge(v), surplus_kj - spilled_kj)
                                    : -move(store, discharge(v), -surplus_kj);
    for (int i = 0; i < MAX_LAYERS; i++) layers_heat(store, i, rest_kj / MAX_LAYERS);
    v->spilled_kw = spilled_kj / step_s;
    v->loss_kw = layers_cool(store, v->outdoor_c, step_s) / step_s;
    layers_settle(store);
    publish(v, store);
    v->pending_s = step_s;
    v->pending_kwh = v->charge_kw * step_s / 3600;
    v->supplied_kw = drawn_kj / step_s;
    v->available_kw = v->charge_kw + v->usable_kwh * 3600 / step_s;
    v->storing_kw = (v->mean_c * layers_kj_k(store) + v->pending_kwh * 3600 - before_kj) / step_s;
    return true;
}
