/* Equations 10 and 11 of Fink et al. 2015, by backward Euler. house_model.py is its twin. */
#include "model.h"
#include "physics.h"

#define LONGEST_S 900.0
#define AIR_KW_K (1.2 * 1.005 / 3600) /* of 1 m3/h */
/* Surface resistances of ISO 6946, in m2K/W. */
#define WALL_SURFACE 0.13
#define FLOOR_SURFACE 0.17
#define ROOF_SURFACE 0.10
#define OUTSIDE_SURFACE 0.04

typedef struct {
    double due_c; /* the setpoint, rising no faster than the warm-up speed */
    double last_step_s;
} State;

/* Conductances in kW/K. */
typedef struct {
    double direct, room_floor, floor_crawl, room_inner, inner_outer, outer_air;
} Links;

static Links links(const Values *v) {
    double rc = v->insulation_m2k_w;
    double shell_w_k =
        v->window_m2 * v->window_w_m2k + v->roof_m2 / (rc + ROOF_SURFACE + OUTSIDE_SURFACE);
    double air_m3_h = v->infiltration_m3_h + v->ventilation_m3_h * (1 - v->recovery);
    return (Links){
        .direct = 1e-3 * shell_w_k + AIR_KW_K * air_m3_h,
        .room_floor = 1e-3 * v->floor_m2 / FLOOR_SURFACE,
        .floor_crawl = 1e-3 * v->floor_m2 / (rc + FLOOR_SURFACE),
        .room_inner = 1e-3 * v->wall_m2 / WALL_SURFACE,
        .inner_outer = 1e-3 * v->wall_m2 / rc,
        .outer_air = 1e-3 * v->wall_m2 / OUTSIDE_SURFACE,
    };
}

/* The slow masses are steady for the mean room temperature and the present weather. */
static void settle(Values *v, State *state) {
    Links g = links(v);
    double wall_kw =
        (v->mean_room_c - v->outdoor_c) / (1 / g.room_inner + 1 / g.inner_outer + 1 / g.outer_air);
    double floor_kw = (v->mean_room_c - v->crawl_c) / (1 / g.room_floor + 1 / g.floor_crawl);
    v->room_c = greater(v->mean_room_c, v->room_set_c);
    v->floor_c = v->mean_room_c - floor_kw / g.room_floor;
    v->inner_wall_c = v->mean_room_c - wall_kw / g.room_inner;
    v->outer_wall_c = v->outdoor_c + wall_kw / g.outer_air;
    state->due_c = v->room_set_c;
}

static double stored_kj(const Values *v) {
    return v->room_kj_k * v->room_c + v->floor_m2 * v->floor_kj_m2k * v->floor_c +
           v->wall_m2 *
               (v->inner_wall_kj_m2k * v->inner_wall_c + v->outer_wall_kj_m2k * v->outer_wall_c);
}

/* Moves the four temperatures, and returns the demand. */
static double advance(Values *v, const Links *g, double dt_s) {
    double room = v->room_kj_k / dt_s, slab = v->floor_m2 * v->floor_kj_m2k / dt_s;
    double inner = v->wall_m2 * v->inner_wall_kj_m2k / dt_s;
    double outer = v->wall_m2 * v->outer_wall_kj_m2k / dt_s;
    /* Each mass ends at base + share * the end temperature of its neighbour towards the room. */
    double outer_sum = outer + g->outer_air + g->inner_outer;
    double outer_share = g->inner_outer / outer_sum;
    double outer_base = (outer * v->outer_wall_c + g->outer_air * v->outdoor_c) / outer_sum;
    double inner_sum = inner + g->room_inner + g->inner_outer * (1 - outer_share);
    double inner_share = g->room_inner / inner_sum;
    double inner_base = (inner * v->inner_wall_c + g->inner_outer * outer_base) / inner_sum;
    double floor_sum = slab + g->room_floor + g->floor_crawl;
    double floor_share = g->room_floor / floor_sum;
    double floor_base = (slab * v->floor_c + g->floor_crawl * v->crawl_c) / floor_sum;
    double room_sum =
        room + g->direct + g->room_inner * (1 - inner_share) + g->room_floor * (1 - floor_share);
    double free_kw = room * v->room_c + v->gains_kw + g->direct * v->outdoor_c +
                     g->room_inner * inner_base + g->room_floor * floor_base;
    double target_c =
        lesser(v->room_set_c + v->room_shift_k, v->room_c + v->warmup_k_h * dt_s / 3600);
    double heat_kw = clamp(room_sum * target_c - free_kw, 0, v->max_heat_kw);
    v->room_c = (free_kw + heat_kw) / room_sum;
    v->floor_c = floor_base + floor_share * v->room_c;
    v->inner_wall_c = inner_base + inner_share * v->room_c;
    v->outer_wall_c = outer_base + outer_share * v->inner_wall_c;
    return heat_kw;
}

MODEL_WITH_STATE_SIZE(sizeof(State))

bool model_start(Model *model) {
    settle(model->values, model->state);
    model->values->house_started = 0;
    return true;
}

bool model_step(Model *model, double step_s) {
    Values *v = model->values;
    State *state = model->state;
    /* Again, since a master need not give the inputs before the first step. */
    if (v->house_started == 0) settle(v, state);
    v->house_started = 1;
    Links g = links(v);
    double parts = ceil(step_s / LONGEST_S), dt_s = step_s / parts, before_kj = stored_kj(v);
    double missing_k = v->missing_kw * state->last_step_s / parts / v->room_kj_k;
    v->space_heat_kw = v->discomfort_k = v->house_loss_kw = 0;
    for (double part = 0; part < parts; part++) {
        v->room_c -= missing_k;
        double cold_k = greater(lesser(state->due_c, v->room_set_c) - v->room_c, 0);
        v->space_heat_kw += advance(v, &g, dt_s) / parts;
        state->due_c = lesser(v->room_set_c, state->due_c + v->warmup_k_h * dt_s / 3600);
        v->discomfort_k += (cold_k + greater(state->due_c - v->room_c, 0)) / 2 / parts;
        v->house_loss_kw += (g.direct * (v->room_c - v->outdoor_c) +
                             g.outer_air * (v->outer_wall_c - v->outdoor_c) +
                             g.floor_crawl * (v->floor_c - v->crawl_c)) /
                            parts;
    }
    v->house_storing_kw = (stored_kj(v) - before_kj) / step_s;
    state->last_step_s = step_s;
    return true;
}
