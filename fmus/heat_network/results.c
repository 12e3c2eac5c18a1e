#include "results.h"

#include "physics.h"

typedef struct {
    double clock_s, counted_s;
    double head_bar, head_time_s, worst_port; /* of the step with the highest head */
} Totals;

typedef struct {
    double supply_c, return_c; /* after the last step */
    double flow_max_kg_s, velocity_max_m_s, gradient_max_pa_m, loss_kj, supply_c_s;
    double peak_flow_kg_s; /* in the step with the highest head, in the resource's direction */
} PipeResults;

typedef struct {
    double supply_bar, return_bar, supply_c; /* in the step with the highest head */
} NodeResults;

size_t results_size(const Network *net) {
    return sizeof(Totals) + sizeof(PipeResults) * net->pipes + sizeof(NodeResults) * net->nodes;
}

static Totals *totals_of(const Model *model) {
    return (Totals *)((char *)model->state + model->state_size - results_size(model->work));
}

static Water water_at(const Values *v, double c) {
    return (Water){v->density_kg_m3 > 0 ? v->density_kg_m3 : density_kg_m3(c),
                   v->viscosity_pa_s > 0 ? v->viscosity_pa_s : viscosity_pa_s(c)};
}

void recall_water(Model *model) {
    Network *net = model->work;
    const Values *v = model->values;
    const Totals *totals = totals_of(model);
    const PipeResults *kept = (const PipeResults *)(totals + 1);
    bool first = totals->clock_s == 0;
    for (int p = 0; p < net->pipes; p++) {
        net->pipe[p].supply_water = water_at(v, first ? v->initial_supply_c : kept[p].supply_c);
        net->pipe[p].return_water = water_at(v, first ? v->initial_return_c : kept[p].return_c);
    }
}

static void count_pipe(PipeResults *kept, const Pipe *pipe, double step_s) {
    double flow_kg_s = fabs(pipe->flow_kg_s), area_m2 = PI / 4 * pipe->diameter_m * pipe->diameter_m;
    double drop_pa = greater(fabs(pipe->supply_drop_pa), fabs(pipe->return_drop_pa));
    kept->flow_max_kg_s = greater(kept->flow_max_kg_s, flow_kg_s);
    kept->velocity_max_m_s =
        greater(kept->velocity_max_m_s, flow_kg_s / (pipe->supply_water.kg_m3 * area_m2));
    kept->gradient_max_pa_m = greater(kept->gradient_max_pa_m, drop_pa / pipe->length_m);
    kept->loss_kj += pipe->loss_kj;
    kept->supply_c_s += pipe->supply_c * step_s;
}

void keep_results(Model *model, double step_s) {
    const Network *net = model->work;
    const Values *v = model->values;
    Totals *totals = totals_of(model);
    PipeResults *pipes = (PipeResults *)(totals + 1);
    NodeResults *nodes = (NodeResults *)(pipes + net->pipes);
    double start_s = totals->clock_s;
    totals->clock_s += step_s;
    for (int p = 0; p < net->pipes; p++) {
        pipes[p].supply_c = net->pipe[p].supply_c;
        pipes[p].return_c = net->pipe[p].return_c;
    }
    if (start_s + step_s / 2 < v->results_from_s) return;
    for (int p = 0; p < net->pipes; p++) count_pipe(pipes + p, net->pipe + p, step_s);
    if (totals->counted_s == 0 || v->pump_highest_bar > totals->head_bar) {
        totals->head_bar = v->pump_highest_bar;
        totals->head_time_s = start_s;
        totals->worst_port = net->worst_port;
        for (int p = 0; p < net->pipes; p++)
            pipes[p].peak_flow_kg_s = net->pipe[p].flow_kg_s * (net->pipe[p].turned ? -1 : 1);
        for (int n = 0; n < net->nodes; n++) {
            const Node *node = net->node + n;
            nodes[n] = (NodeResults){node->supply_bar, node->return_bar, node->supply_c};
        }
    }
    totals->counted_s += step_s;
}
