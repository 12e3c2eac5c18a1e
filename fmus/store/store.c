#include "layers.h"
#include "model.h"
#include "physics.h"

/* The flows are explicit, so a step is cut into parts that each move little of a layer. */
#define PART_LAYERS 0.1
#define MAX_PARTS 1e6

MODEL_WITH_STATE_SIZE(sizeof(Layers))

static void publish(Values *v, const Layers *store) {
    v->top_c = store->c[0];
    v->mean_c = layers_mean_c(store);
    v->bottom_c = store->c[(int)store->count - 1];
    v->charge_pct = 100 * (v->mean_c - v->supply_set_c) / (v->full_c - v->supply_set_c);
}

bool model_start(Model *model) {
    Values *v = model->values;
    Layers *store = model->state;
    int count = (int)v->nodes;
    if (count != v->nodes) return model_fail(model, "nodes must be whole, not %g", v->nodes);
    if (v->supply_set_c <= v->room_c || v->full_c <= v->supply_set_c)
        return model_fail(model, "room_c, supply_set_c and full_c must rise in that order");
    layers_shape(store, count, v->volume_m3, v->height_m, v->insulation_m, v->insulation_w_mk);
    for (int i = 0; i < count; i++) store->c[i] = v->initial_c;
    publish(v, store);
    return true;
}

/* Each loop carries water from one end to the other, in layers; only their difference flows
   through the store. Heat is added apart, so the books close whatever the flows are. */
static void circulate(Layers *store, double charged, double heated) {
    int last = (int)store->count - 1;
    double *c = store->c, rise_k[MAX_LAYERS] = {0};
    rise_k[0] = charged * (c[last] - c[0]);
    rise_k[last] = heated * (c[0] - c[last]);
    for (int i = 0; i < last; i++)
        rise_k[charged > heated ? i + 1 : i] += (charged - heated) * (c[i] - c[i + 1]);
    for (int i = 0; i <= last; i++) c[i] += rise_k[i];
}

bool model_step(Model *model, double step_s) {
    Values *v = model->values;
    Layers *store = model->state;
    double heating_kg_s = (v->demand_kw + v->drawn_kw) / (WATER_KJ_KGK * v->spread_k);
    double moved_layers = greater(v->charge_kg_s, heating_kg_s) * step_s / store->layer_kg;
    double parts = greater(ceil(moved_layers / PART_LAYERS), 1), part_s = step_s / parts;
    if (parts > MAX_PARTS) return model_fail(model, "volume_m3 is far too small for these flows");
    double short_k = 0, loss_kj = 0, needed_k = v->supply_set_c - v->room_c, unmet_kw = 0;
    for (int part = 0; part < parts; part++) {
        double below_k = v->demand_kw > 0 ? greater(v->supply_set_c - store->c[0], 0) : 0;
        double missing_kw = v->demand_kw * lesser(below_k / needed_k, 1);
        double layers_s_kg = part_s / store->layer_kg;
        circulate(store, v->charge_kg_s * layers_s_kg, heating_kg_s * layers_s_kg);
        layers_heat(store, 0, v->charge_kw * part_s);
        layers_heat(store, (int)store->count - 1,
                    (missing_kw - v->demand_kw - v->drawn_kw) * part_s);
        loss_kj += layers_cool(store, v->room_c, part_s);
        layers_settle(store);
        short_k += below_k / parts;
        unmet_kw += missing_kw / parts;
    }
    double before_c = v->mean_c;
    publish(v, store);
    v->shortfall_k = short_k;
    v->unmet_kw = unmet_kw;
    v->served_kw = v->demand_kw - unmet_kw;
    v->loss_kw = loss_kj / step_s;
    v->storing_kw = (v->mean_c - before_c) * layers_kj_k(store) / step_s;
    return true;
}
