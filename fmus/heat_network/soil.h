/* The soil's temperature, and the paths of heat from the pipes into it. */
#pragma once
#include "topology.h"

/* Undisturbed, at this depth. */
double soil_c(const Values *v, double depth_m);
/* Set each pipe's cooling rate and `mutual` from the soil's parameters, unless they are set. */
bool lay_pipes(Model *model);
