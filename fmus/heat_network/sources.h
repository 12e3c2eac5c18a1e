/* The sources' limits on flow and on heat. Source 0 is the main one. */
#pragma once
#include "topology.h"

/* Set each source's flow and flow_served_share, which is at most `most_share`. */
void limit_flows(Model *model, double most_share);
/* Find outlets at which no source exceeds its heat or cools the water, and set the sources'
   outputs. `circulate` makes the step with the outlets as they stand; it is told if it has to undo
   an earlier attempt, and leaves the return temperatures in the nodes. */
void limit_heat(Model *model, double step_s, void (*circulate)(Model *, double step_s, bool again));
