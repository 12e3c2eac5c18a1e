/* Steady flows and pressures. The return's flows mirror the supply's. */
#pragma once
#include "topology.h"

/* From each node's taken_kg_s, set the pipes' flows, the nodes' pressures and flow_order.
   loop_kg_s holds the last solution, as a first guess. False if the loops do not converge. */
bool hydraulics_solve(Network *self, const Values *v, double total_kg_s, double *loop_kg_s);
