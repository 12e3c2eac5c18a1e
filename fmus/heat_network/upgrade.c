/* Reads a state of version 1, which has one wall node a pipe and fewer variables. */
#include <string.h>

#include "physics.h"
#include "state.h"

#define SCALARS(X)                                                                              \
    X(pressure_set_bar) X(pump_max_bar) X(pump_efficiency) X(soil_amplitude_k) X(soil_depth_m)  \
    X(soil_coldest_day) X(soil_diffusivity_m2_s) X(roughness_mm) X(viscosity_pa_s)              \
    X(initial_supply_c) X(initial_return_c) X(return_min_c) X(supply_set_c) X(soil_mean_c)      \
    X(day_of_year) X(heat_supply_kw) X(heat_loss_kw) X(pipe_storing_kw) X(pump_kw)              \
    X(source_flow_kg_s) X(return_c) X(pump_bar) X(pressure_min_bar) X(supply_min_c) X(soil_c)
#define PORT(X) X(flow_kg_s) X(heat_kw) X(supply_c) X(pressure_bar)
#define SOURCE(X) X(flow_share) X(supply_set_c) X(heat_kw)
#define COUNT(name) +1
#define TAKE(name) to->name = *former++;

typedef struct {
    int64_t count;
    double wall_c;
    Parcel parcel[33];
} FormerPlug;

/* False if the water does not fill this pipe, which then is of another topology. */
static bool take_pipe(Plug *plug, double *wall_c, const PlugShape *shape, const FormerPlug *old) {
    if (old->count < 1 || old->count > MAX_PARCELS) return false;
    plug_fill(plug, wall_c, shape, old->wall_c);
    plug->count = old->count;
    memcpy(plug->parcel, old->parcel, old->count * sizeof(Parcel));
    double kg = 0;
    for (int i = 0; i < old->count; i++) kg += old->parcel[i].kg;
    return fabs(kg - shape->water_kg) <= 1e-6 * shape->water_kg;
}

bool model_upgrade(Model *model, const double *former, size_t size) {
    const Network *net = model->work;
    size_t values = (0 SCALARS(COUNT)) + (0 PORT(COUNT)) * net->consumers +
                    (0 SOURCE(COUNT)) * (net->sources - 1);
    size_t rest = net->loops + net->consumers + 1; /* first guesses, debts and the content */
    if (size != sizeof(double) * (values + rest) + sizeof(FormerPlug) * 2 * net->pipes) return false;
    Values *to = model->values;
    SCALARS(TAKE)
    to->density_kg_m3 = WATER_KG_M3; /* the run goes on with its water, as with its soil */
    for (int i = 0; i < net->consumers; i++) {
        PortValues *to = (PortValues *)model->group[GROUP_PORT] + i;
        PORT(TAKE)
    }
    for (int s = 1; s < net->sources; s++) {
        SourceValues *to = (SourceValues *)model->group[GROUP_SOURCE] + s - 1;
        SOURCE(TAKE)
    }
    State state = state_of(model);
    const FormerPlug *plugs = (const FormerPlug *)former;
    for (int p = 0; p < net->pipes; p++) {
        const PlugShape *shape = &net->pipe[p].shape;
        if (!take_pipe(state.supply + p, state.supply_wall_c, shape, plugs + p) ||
            !take_pipe(state.back + p, state.back_wall_c, shape, plugs + net->pipes + p))
            return false;
    }
    *state.content_kj = content_kj(net, state);
    return true;
}
