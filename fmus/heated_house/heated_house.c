/* Two nodes, solved exactly as the sum of two decaying modes. */
#include "model.h"
#include "physics.h"

#define LONGEST_S 300.0 /* between the points from which discomfort is summed */

/* Each mode decays at its rate, and moves the mass by mass_share for each kelvin of the room. */
typedef struct {
    double rate_1_h[2], mass_share[2];
} Modes;

static Modes modes(const Values *v) {
    double loss = v->loss_kw_k / v->room_kwh_k, room = v->mass_kw_k / v->room_kwh_k;
    double mass = v->mass_kw_k / v->mass_kwh_k, half = (loss + room - mass) / 2;
    double fast = (loss + room + mass) / 2 + sqrt(half * half + room * mass);
    double slow = loss * mass / fast;
    return (Modes){{fast, slow}, {(loss + room - fast) / room, (loss + room - slow) / room}};
}

/* The room's part in each mode, for room and mass this far above their steady temperature. */
static void split(const Modes *m, double room_k, double mass_k, double part_k[2]) {
    part_k[0] = (mass_k - m->mass_share[1] * room_k) / (m->mass_share[0] - m->mass_share[1]);
    part_k[1] = room_k - part_k[0];
}

/* Where room and mass would end without heating. */
static double unheated_c(const Values *v) {
    return v->outdoor_c + (v->gains_kw + v->solar_m2 * v->ghi_w_m2 / 1000) / v->loss_kw_k;
}

/* The constant heat that reaches the setpoint after ahead_h, if the weather stays as it is. */
static double demand_kw(const Values *v, const Modes *m, double ahead_h) {
    double end_c = unheated_c(v), rise_k_kw = 0, free_k[2], heated_k[2];
    split(m, v->room_c - end_c, v->mass_c - end_c, free_k);
    split(m, 1, 1, heated_k);
    for (int i = 0; i < 2; i++) {
        double gone = decayed(m->rate_1_h[i] * ahead_h);
        end_c += free_k[i] * (1 - gone);
        rise_k_kw += heated_k[i] * gone / v->loss_kw_k;
    }
    return greater((v->room_set_c - end_c) / rise_k_kw, 0);
}

/* The mean of the positive part of a straight line. */
static double mean_above_zero(double from, double to) {
    double high = greater(from, to), low = lesser(from, to);
    if (high <= 0) return 0;
    return low >= 0 ? (high + low) / 2 : high * high / (high - low) / 2;
}

MODEL_WITH_STATE_SIZE(0)

bool model_start(Model *model) {
    Values *v = model->values;
    v->room_c = v->mass_c = v->initial_c;
    /* The step's length is not known yet, and the steady demand suits any. */
    v->demand_kw = greater(v->loss_kw_k * (v->room_set_c - unheated_c(v)), 0);
    return true;
}

bool model_step(Model *model, double step_s) {
    Values *v = model->values;
    Modes m = modes(v);
    double step_h = step_s / 3600, parts = ceil(step_s / LONGEST_S), part_k[2], kept[2];
    double steady_c = unheated_c(v) + v->heat_kw / v->loss_kw_k, mean_c = steady_c;
    split(&m, v->room_c - steady_c, v->mass_c - steady_c, part_k);
    for (int i = 0; i < 2; i++) {
        mean_c += part_k[i] * mean_decay(m.rate_1_h[i] * step_h);
        kept[i] = exp(-m.rate_1_h[i] * step_h / parts);
    }
    v->discomfort_k = 0;
    for (double part = 0; part < parts; part++) {
        double cold_k = v->room_set_c - v->room_c;
        part_k[0] *= kept[0];
        part_k[1] *= kept[1];
        v->room_c = steady_c + part_k[0] + part_k[1];
        v->discomfort_k += mean_above_zero(cold_k, v->room_set_c - v->room_c) / parts;
    }
    v->mass_c = steady_c + m.mass_share[0] * part_k[0] + m.mass_share[1] * part_k[1];
    v->house_loss_kw = v->loss_kw_k * (mean_c - v->outdoor_c);
    v->demand_kw = demand_kw(v, &m, greater(v->thermostat_h, step_h));
    return true;
}
