#include "pumps.h"

#include "physics.h"

#define PA_BAR 1e5
#define LEAST_BAR 1e-3 /* lets a starved port recover */

double place_flows(Model *model) {
    Network *net = model->work;
    const PortValues *port = model->group[GROUP_PORT];
    const SourceValues *further = model->group[GROUP_SOURCE];
    double total_kg_s = 0, shares = 0;
    for (int n = 0; n < net->nodes; n++) net->node[n].taken_kg_s = 0;
    for (int i = 0; i < net->consumers; i++) {
        net->node[net->consumer_node[i]].taken_kg_s += port[i].flow_kg_s;
        total_kg_s += port[i].flow_kg_s;
    }
    for (int s = 1; s < net->sources; s++) shares += further[s - 1].flow_share;
    net->source_kg_s[0] = total_kg_s * greater(1 - shares, 0);
    for (int s = 1; s < net->sources; s++) {
        net->source_kg_s[s] = total_kg_s * further[s - 1].flow_share / greater(shares, 1);
        net->node[net->source_node[s]].taken_kg_s -= net->source_kg_s[s];
    }
    return total_kg_s;
}

static double both_ways_bar(const Network *net, int node) {
    return 2 * net->node[node].drop_pa / PA_BAR;
}

void run_pumps(Model *model) {
    const Network *net = model->work;
    Values *v = model->values;
    PortValues *port = model->group[GROUP_PORT];
    double needed_bar = 0, power = 0;
    for (int i = 0; i < net->consumers; i++)
        needed_bar =
            greater(needed_bar, v->pressure_set_bar + both_ways_bar(net, net->consumer_node[i]));
    v->pump_bar = lesser(needed_bar, v->pump_max_bar);
    v->pressure_min_bar = INFINITY;
    for (int i = 0; i < net->consumers; i++) {
        double drop_bar = both_ways_bar(net, net->consumer_node[i]);
        double last_bar = greater(port[i].pressure_bar, LEAST_BAR);
        /* Valves answer a step late. With the pump at its limit, share its head as between two
           resistances in series: that is where open valves settle, so they do not oscillate. */
        if (needed_bar > v->pump_max_bar && drop_bar > 0)
            port[i].pressure_bar = v->pump_bar * last_bar / (last_bar + drop_bar);
        else
            port[i].pressure_bar = greater(v->pump_bar - drop_bar, 0);
        v->pressure_min_bar = lesser(v->pressure_min_bar, port[i].pressure_bar);
    }
    for (int s = 0; s < net->sources; s++)
        power +=
            net->source_kg_s[s] * greater(v->pump_bar - both_ways_bar(net, net->source_node[s]), 0);
    v->pump_kw = power * PA_BAR / (WATER_KG_M3 * 1000 * v->pump_efficiency);
}
