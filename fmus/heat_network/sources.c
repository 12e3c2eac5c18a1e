#include "sources.h"

#include "physics.h"

#define TOLERANCE_K 1e-9
#define MAX_TRIES 60
#define MAX_ROUNDS 100

/* The further sources give their shares as far as they can. Returns what is left for the main. */
static double share_out(Model *model, double total_kg_s) {
    Network *net = model->work;
    const SourceValues *further = model->group[GROUP_SOURCE];
    double shares = 0, lacking_kg_s = 0;
    for (int s = 1; s < net->sources; s++) shares += further[s - 1].flow_share;
    for (int s = 1; s < net->sources; s++) {
        double share_kg_s = total_kg_s * further[s - 1].flow_share / greater(shares, 1);
        net->source_kg_s[s] = lesser(share_kg_s, further[s - 1].flow_max_kg_s);
        lacking_kg_s += share_kg_s - net->source_kg_s[s];
    }
    return net->source_kg_s[0] = total_kg_s * greater(1 - shares, 0) + lacking_kg_s;
}

void limit_flows(Model *model, double most_share) {
    const Network *net = model->work;
    Values *v = model->values;
    const PortValues *port = model->group[GROUP_PORT];
    double asked_kg_s = 0, low = 0, high = most_share;
    for (int i = 0; i < net->consumers; i++) asked_kg_s += port[i].flow_kg_s;
    v->flow_served_share = most_share;
    if (share_out(model, most_share * asked_kg_s) <= v->flow_max_kg_s) return;
    for (int i = 0; i < 50; i++) {
        double middle = (low + high) / 2;
        *(share_out(model, middle * asked_kg_s) <= v->flow_max_kg_s ? &low : &high) = middle;
    }
    v->flow_served_share = low;
    share_out(model, low * asked_kg_s);
}

static double *outlet_c(Model *model, int s) {
    SourceValues *further = model->group[GROUP_SOURCE];
    return s ? &further[s - 1].outlet_c : &model->values->source_outlet_c;
}

static double set_c(const Model *model, int s) {
    const SourceValues *further = model->group[GROUP_SOURCE];
    return s ? further[s - 1].supply_set_c : model->values->supply_set_c;
}

/* What the source can make of the water that came back, less the outlet that was assumed. */
static double mismatch_k(Model *model, int s) {
    const Network *net = model->work;
    const SourceValues *further = model->group[GROUP_SOURCE];
    double kw_k = net->source_kg_s[s] * WATER_KJ_KGK, return_c = net->node[net->source_node[s]].c;
    double max_kw = s ? further[s - 1].heat_max_kw : model->values->heat_max_kw;
    if (kw_k == 0) return 0;
    return clamp(set_c(model, s), return_c, return_c + max_kw / kw_k) - *outlet_c(model, s);
}

/* Water may come back within the step, so the return depends on the outlet. The mismatch falls
   with the outlet, in straight pieces of which some are flat: secants, kept within a bracket. */
static void settle(Model *model, int s, double step_s, void (*circulate)(Model *, double, bool)) {
    double *c = outlet_c(model, s), low_c = -100, high_c = 250;
    double gap_k = mismatch_k(model, s), move_k = gap_k;
    for (int i = 0; i < MAX_TRIES && fabs(gap_k) > TOLERANCE_K; i++) {
        *(gap_k > 0 ? &low_c : &high_c) = *c;
        if (!(low_c < *c + move_k && *c + move_k < high_c)) move_k = (low_c + high_c) / 2 - *c;
        *c += move_k;
        circulate(model, step_s, true);
        double next_k = mismatch_k(model, s);
        move_k = next_k / greater((gap_k - next_k) / move_k, fabs(next_k / move_k) / 8 + 1e-12);
        gap_k = next_k;
    }
}

void limit_heat(Model *model, double step_s, void (*circulate)(Model *, double, bool)) {
    const Network *net = model->work;
    Values *v = model->values;
    SourceValues *further = model->group[GROUP_SOURCE];
    for (int s = 0; s < net->sources; s++) *outlet_c(model, s) = set_c(model, s);
    circulate(model, step_s, false);
    /* If the rounds run out, the balance still holds, and the audit names the limit. */
    for (int i = 0, settled = 0; settled < net->sources && i < MAX_ROUNDS * net->sources; i++) {
        int s = i % net->sources;
        settled = fabs(mismatch_k(model, s)) <= TOLERANCE_K ? settled + 1 : 1;
        settle(model, s, step_s, circulate);
    }
    v->heat_supply_kw = 0;
    for (int s = 0; s < net->sources; s++) {
        double rise_k = *outlet_c(model, s) - net->node[net->source_node[s]].c;
        double heat_kw = net->source_kg_s[s] * WATER_KJ_KGK * rise_k;
        if (s) further[s - 1].heat_kw = heat_kw;
        v->heat_supply_kw += heat_kw;
    }
    v->source_flow_kg_s = net->source_kg_s[0];
    v->return_c = net->node[net->source_node[0]].c;
}
