#include "pumps.h"

#include "hydraulics.h"
#include "physics.h"
#include "sources.h"

#define PA_BAR 1e5
#define ATMOSPHERE_BAR 1.01325
#define LEAST_BAR 1e-3 /* lets a starved port recover */
#define HEAD_TOLERANCE_BAR 1e-6
#define SWEEPS 20

/* What the way to a node and back takes of the main pump's head. */
static double both_ways_bar(const Network *net, int n) {
    return (net->node[n].return_pa - net->node[n].supply_pa) / PA_BAR;
}

static double shut_off_bar(const Model *model, int s) {
    const SourceValues *further = model->group[GROUP_SOURCE];
    double own_bar = s ? further[s - 1].pump_max_bar : 0;
    return own_bar > 0 ? own_bar : model->values->pump_max_bar;
}

/* A pump's curve at full speed. It goes on below 0 past the runout. */
static double curve_bar(const Model *model, int s) {
    const Network *net = model->work;
    const SourceValues *further = model->group[GROUP_SOURCE];
    double runout_kg_s = s ? further[s - 1].pump_runout_kg_s : model->values->pump_runout_kg_s;
    double share = runout_kg_s > 0 ? net->source_kg_s[s] / runout_kg_s : 0;
    return shut_off_bar(model, s) * (1 - share * share);
}

static int worst_port(const Network *net) {
    int worst = 0;
    for (int i = 1; i < net->consumers; i++)
        if (both_ways_bar(net, net->consumer_node[i]) > both_ways_bar(net, net->consumer_node[worst]))
            worst = i;
    return worst;
}

static double needed_bar(const Model *model) {
    const Network *net = model->work;
    return model->values->pressure_set_bar + both_ways_bar(net, net->consumer_node[worst_port(net)]);
}

static double main_head_bar(const Model *model) {
    return greater(lesser(needed_bar(model), curve_bar(model, 0)), 0);
}

/* How far the pressure difference at a further source is above its pump's curve. */
static double excess_bar(const Model *model, int s) {
    const Network *net = model->work;
    return main_head_bar(model) - both_ways_bar(net, net->source_node[s]) - curve_bar(model, s);
}

/* Solve the pipes for the sources' flows as they stand. */
static bool solve(Model *model, double *loop_kg_s) {
    Network *net = model->work;
    const PortValues *port = model->group[GROUP_PORT];
    double total_kg_s = 0;
    for (int n = 0; n < net->nodes; n++) net->node[n].taken_kg_s = 0;
    for (int i = 0; i < net->consumers; i++) {
        double flow_kg_s = port[i].flow_kg_s * model->values->flow_served_share;
        net->node[net->consumer_node[i]].taken_kg_s += flow_kg_s;
        total_kg_s += flow_kg_s;
    }
    for (int s = 1; s < net->sources; s++)
        net->node[net->source_node[s]].taken_kg_s -= net->source_kg_s[s];
    return hydraulics_solve(net, model->values, total_kg_s, loop_kg_s);
}

/* Give a further source this flow; the main source makes up the difference. */
static bool inject(Model *model, int s, double flow_kg_s, double *loop_kg_s) {
    double *source_kg_s = ((Network *)model->work)->source_kg_s;
    source_kg_s[0] = greater(source_kg_s[0] + source_kg_s[s] - flow_kg_s, 0);
    source_kg_s[s] = flow_kg_s;
    return solve(model, loop_kg_s);
}

/* Move a source's flow towards `far_kg_s` until its pump is on its curve (the Illinois method). */
static bool meet_curve(Model *model, int s, double far_kg_s, double *loop_kg_s) {
    double a_kg_s = ((Network *)model->work)->source_kg_s[s], a_bar = excess_bar(model, s);
    if (!inject(model, s, far_kg_s, loop_kg_s)) return false;
    double b_kg_s = far_kg_s, b_bar = excess_bar(model, s);
    for (int i = 0; i < 100 && a_bar * b_bar < 0 && fabs(b_bar) > HEAD_TOLERANCE_BAR / 2; i++) {
        double flow_kg_s = (a_kg_s * b_bar - b_kg_s * a_bar) / (b_bar - a_bar);
        if (!inject(model, s, flow_kg_s, loop_kg_s)) return false;
        double now_bar = excess_bar(model, s);
        if (now_bar * b_bar < 0)
            a_kg_s = b_kg_s, a_bar = b_bar;
        else
            a_bar /= 2;
        b_kg_s = flow_kg_s, b_bar = now_bar;
    }
    return true;
}

/* A pump that cannot push its share delivers what its curve gives, or nothing behind its check
   valve. The sources take turns; the later turns only lower flows, so they end within the limits. */
static bool limit_heads(Model *model, double *loop_kg_s) {
    Network *net = model->work;
    for (int s = 1; s < net->sources; s++) net->wanted_kg_s[s] = net->source_kg_s[s];
    bool moved = true;
    for (int sweep = 0; moved && sweep < 2 * SWEEPS; sweep++) {
        moved = false;
        for (int s = 1; s < net->sources; s++) {
            double over_bar = excess_bar(model, s), far_kg_s = over_bar > 0 ? 0 : net->wanted_kg_s[s];
            if (fabs(over_bar) <= HEAD_TOLERANCE_BAR || net->source_kg_s[s] == far_kg_s) continue;
            if (over_bar < 0 && sweep >= SWEEPS) continue;
            if (!meet_curve(model, s, far_kg_s, loop_kg_s)) return false;
            moved = true;
        }
    }
    return true;
}

static bool serve(Model *model, double most_share, double *loop_kg_s) {
    limit_flows(model, most_share);
    return solve(model, loop_kg_s) && limit_heads(model, loop_kg_s);
}

bool place_flows(Model *model, double *loop_kg_s) {
    const double *main_kg_s = ((Network *)model->work)->source_kg_s;
    const Values *v = model->values;
    if (!serve(model, 1, loop_kg_s)) return false;
    if (*main_kg_s <= v->flow_max_kg_s) return true;
    /* The main source cannot make up for a weak pump either, so the consumers get less. */
    double low = 0, high = v->flow_served_share;
    for (int i = 0; i < 24; i++) {
        double middle = (low + high) / 2;
        if (!serve(model, middle, loop_kg_s)) return false;
        *(*main_kg_s <= v->flow_max_kg_s + 1e-9 ? &low : &high) = middle;
    }
    return serve(model, low, loop_kg_s);
}

static void press_ports(Model *model) {
    const Network *net = model->work;
    Values *v = model->values;
    PortValues *port = model->group[GROUP_PORT];
    double full_bar = curve_bar(model, 0), droop_bar = v->pump_max_bar - full_bar;
    bool at_limit = needed_bar(model) > full_bar;
    v->pressure_min_bar = INFINITY;
    for (int i = 0; i < net->consumers; i++) {
        double drop_bar = both_ways_bar(net, net->consumer_node[i]);
        double last_bar = greater(port[i].pressure_bar, LEAST_BAR);
        /* Valves answer a step late. With the pump at its limit, share its head as between two
           resistances in series: that is where open valves settle, so they do not oscillate. */
        if (at_limit && drop_bar + droop_bar > 0)
            port[i].pressure_bar = v->pump_max_bar * last_bar / (last_bar + drop_bar + droop_bar);
        else
            port[i].pressure_bar = greater(v->pump_bar - drop_bar, 0);
        v->pressure_min_bar = lesser(v->pressure_min_bar, port[i].pressure_bar);
    }
}

static void press_nodes(Model *model) {
    Network *net = model->work;
    Values *v = model->values;
    for (Node *node = net->node; node < net->node + net->nodes; node++) {
        node->supply_bar = v->static_pressure_bar + v->pump_bar + node->supply_pa / PA_BAR;
        node->return_bar = v->static_pressure_bar + node->return_pa / PA_BAR;
        /* Only a flow that the pumps cannot drive crosses the two, and head_missing_bar tells. */
        if (node->supply_bar < node->return_bar)
            node->supply_bar = node->return_bar = (node->supply_bar + node->return_bar) / 2;
    }
}

void run_pumps(Model *model) {
    Network *net = model->work;
    Values *v = model->values;
    SourceValues *further = model->group[GROUP_SOURCE];
    net->worst_port = worst_port(net);
    v->pump_highest_bar = v->pump_bar = main_head_bar(model);
    double worst_bar = both_ways_bar(net, net->consumer_node[net->worst_port]);
    v->head_missing_bar = net->source_kg_s[0] > 0 ? greater(worst_bar - curve_bar(model, 0), 0) : 0;
    press_ports(model);
    press_nodes(model);
    double power = net->source_kg_s[0] * v->pump_bar;
    for (int s = 1; s < net->sources; s++) {
        double head_bar = greater(v->pump_bar - both_ways_bar(net, net->source_node[s]), 0);
        further[s - 1].flow_kg_s = net->source_kg_s[s];
        further[s - 1].pump_bar = net->source_kg_s[s] > 0 ? head_bar : 0;
        v->pump_highest_bar = greater(v->pump_highest_bar, further[s - 1].pump_bar);
        power += net->source_kg_s[s] * head_bar;
    }
    v->pump_kw = power * PA_BAR / (WATER_KG_M3 * 1000 * v->pump_efficiency);
}

void find_margins(Model *model) {
    const Network *net = model->work;
    Values *v = model->values;
    v->absolute_max_bar = -INFINITY;
    v->absolute_min_bar = v->boiling_margin_bar = INFINITY;
    for (const Node *node = net->node; node < net->node + net->nodes; node++) {
        v->absolute_max_bar = greater(v->absolute_max_bar, node->supply_bar);
        v->absolute_min_bar = lesser(v->absolute_min_bar, node->return_bar);
        double margin_bar = lesser(node->supply_bar - vapour_bar(node->supply_c),
                                   node->return_bar - vapour_bar(node->c));
        v->boiling_margin_bar = lesser(v->boiling_margin_bar, margin_bar);
    }
    v->rating_margin_bar = v->rated_pressure_bar + ATMOSPHERE_BAR - v->absolute_max_bar;
}
