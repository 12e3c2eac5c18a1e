/* What is kept of each pipe and node. It ends the saved state, where cosim_fmus/network_results.py
   reads it: as variables, it would outgrow the description of a large network. It starts zeroed. */
#pragma once
#include "topology.h"

size_t results_size(const Network *net);
/* Before the flows are solved: give each pipe's water the properties of its last temperature. */
void recall_water(Model *model);
/* After a step: keep the pipes' temperatures, and count the step from results_from_s on. */
void keep_results(Model *model, double step_s);
