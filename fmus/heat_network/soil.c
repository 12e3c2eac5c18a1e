#include "soil.h"

#include "physics.h"

#define YEAR_D 365.0
#define TWIN_GAP_M 0.02 /* between the two steel pipes, where no spacing is given */

/* Kusuda and Achenbach 1965 */
double soil_c(const Values *v, double depth_m) {
    double lag = depth_m * sqrt(PI / (YEAR_D * 86400 * v->soil_diffusivity_m2_s));
    double phase = 2 * PI * (v->day_of_year - v->soil_coldest_day) / YEAR_D;
    return v->soil_mean_c - v->soil_amplitude_k * exp(-lag) * cos(phase - lag);
}

/* A pipe's rise over the soil for each W/m that it loses, and for each that its partner loses. */
typedef struct {
    double own_mk_w, partner_mk_w;
} Resistances;

/* Of a cylinder under a surface at one temperature. One that breaks the surface has none. */
static double cylinder_mk_w(const Pipe *pipe, double depth_m, double soil_w_mk) {
    return acosh(greater(2 * depth_m / pipe->outer_diameter_m, 1)) / (2 * PI * soil_w_mk);
}

static Resistances single(const Pipe *pipe, double depth_m, double soil_w_mk) {
    if (pipe->outer_diameter_m == 0) return (Resistances){pipe->resistance_mk_w, 0};
    double soil_mk_w = cylinder_mk_w(pipe, depth_m, soil_w_mk), partner_mk_w = 0;
    if (pipe->spacing_m > 0) {
        double ratio = 2 * depth_m / greater(pipe->spacing_m, pipe->outer_diameter_m);
        partner_mk_w = lesser(log(1 + ratio * ratio) / (4 * PI * soil_w_mk), soil_mk_w);
    }
    return (Resistances){pipe->resistance_mk_w + soil_mk_w, partner_mk_w};
}

/* Wallenten 1991, to first order: both pipes equally warm, and one as cold as the other is warm. */
static Resistances twin(const Pipe *pipe, double r, double half, double depth_m, double soil_w_mk) {
    double casing = pipe->outer_diameter_m / 2, c2 = casing * casing, h2 = half * half;
    double foam_w_mk = log(casing / r) / (2 * PI * pipe->resistance_mk_w);
    double sigma = (foam_w_mk - soil_w_mk) / (foam_w_mk + soil_w_mk);
    double span = c2 * c2 - h2 * h2, near = r / (2 * half), far = 2 * r * half / span;
    double equal = log(c2 / (2 * half * r)) + sigma * log(c2 * c2 / span) -
                   pow(near - sigma * far * h2, 2) / (1 + near * near + sigma * pow(far * c2, 2));
    double opposed = log(2 * half / r) + sigma * log((c2 + h2) / (c2 - h2)) -
                     pow(near + sigma * far * c2, 2) /
                         (1 - near * near + 2 * sigma * r * r * c2 * (c2 * c2 + h2 * h2) / span / span);
    /* What the first order misses between two close pipes is known exactly in endless foam. */
    opposed += acosh(half / r) - log(2 * half / r) + near * near / (1 - near * near);
    equal = equal / (2 * PI * foam_w_mk) + 2 * cylinder_mk_w(pipe, depth_m, soil_w_mk);
    opposed /= 2 * PI * foam_w_mk;
    return (Resistances){(equal + opposed) / 2, greater(equal - opposed, 0) / 2};
}

bool lay_pipes(Model *model) {
    Network *net = model->work;
    const Values *v = model->values;
    if (net->laid_w_mk == v->soil_w_mk && net->laid_depth_m == v->soil_depth_m) return true;
    for (int p = 0; p < net->pipes; p++) {
        Pipe *pipe = net->pipe + p;
        double depth_m = pipe->depth_m < 0 ? v->soil_depth_m : pipe->depth_m;
        double r = pipe->diameter_m / 2 + pipe->wall_m;
        double half = pipe->spacing_m > 0 ? pipe->spacing_m / 2 : r + TWIN_GAP_M / 2;
        if (pipe->twin && !(r < half && half + r < pipe->outer_diameter_m / 2))
            return model_fail(model,
                              "pipe %d is a twin pipe, but two pipes of %g m with their axes %g m "
                              "apart do not fit side by side into its casing of %g m",
                              p, 2 * r, 2 * half, pipe->outer_diameter_m);
        Resistances to = pipe->twin ? twin(pipe, r, half, depth_m, v->soil_w_mk)
                                    : single(pipe, depth_m, v->soil_w_mk);
        PlugShape *shape = &pipe->shape;
        double j_mk = 1000 * WATER_KJ_KGK * (shape->water_kg + shape->wall_kg) / pipe->length_m;
        pipe->mutual = to.partner_mk_w / to.own_mk_w;
        shape->cooling_1_s = 1 / (to.own_mk_w * (1 - pipe->mutual * pipe->mutual) * j_mk);
    }
    net->laid_w_mk = v->soil_w_mk;
    net->laid_depth_m = v->soil_depth_m;
    return true;
}
