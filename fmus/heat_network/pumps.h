/* The sources' flows and their pumps, and the pressures that follow from them. */
#pragma once
#include "topology.h"

/* Share the consumers' flow among the sources, as far as their heads allow, and solve the pipes'
   flows. loop_kg_s holds the last solution. False if the loops do not converge. */
bool place_flows(Model *model, double *loop_kg_s);
/* From the solved flows, set the heads, the ports' and nodes' pressures and the pumps' power. */
void run_pumps(Model *model);
/* From the nodes' pressures and temperatures, set the margins to boiling and to the rating. */
void find_margins(Model *model);
