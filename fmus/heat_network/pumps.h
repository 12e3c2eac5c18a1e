/* The sources' flows and their pumps. */
#pragma once
#include "topology.h"

/* Share the consumers' flow among the sources, and return it. */
double place_flows(Model *model);
/* From the solved flows, set the heads, the ports' pressures and the pumps' power. */
void run_pumps(Model *model);
