#include "plug.h"

#include <stdbool.h>
#include <string.h>

#include "physics.h"

/* Heat transfer to the wall spreads a front as do mixed cells of d / (2 St) each, and turbulent
   water has a Stanton number St near 1 / 1500. */
#define CELL_DIAMETERS 750

void plug_divide_wall(PlugShape *shape, double length_m, double diameter_m) {
    double cells = length_m / (CELL_DIAMETERS * diameter_m);
    shape->cells = shape->wall_kg > 0 ? (int)clamp(ceil(cells), 1, MAX_CELLS) : 0;
    /* A cell delays by its time constant t, with a variance of t^2 (2 / exchange - 1). */
    shape->exchange = lesser(2 * cells / (cells + shape->cells), 1);
}

void plug_fill(Plug *self, double *wall_c, const PlugShape *shape, double c) {
    self->count = 1;
    self->parcel[0] = (Parcel){shape->water_kg, c};
    for (int i = 0; i < shape->cells; i++) wall_c[shape->first_cell + i] = c;
}

double plug_content_kg_k(const Plug *self, const double *wall_c, const PlugShape *shape) {
    double sum = 0;
    for (int i = 0; i < shape->cells; i++) sum += wall_c[shape->first_cell + i];
    if (shape->cells) sum *= shape->wall_kg / shape->cells;
    for (int i = 0; i < self->count; i++) sum += self->parcel[i].kg * self->parcel[i].c;
    return sum;
}

static void remove_parcels(Plug *self, int first, int count) {
    self->count -= count;
    memmove(self->parcel + first, self->parcel + first + count,
            (self->count - first) * sizeof(Parcel));
}

/* Merge the neighbours whose mixing moves least heat, so that fronts stay sharp. */
static void merge_closest(Plug *self) {
    int best = 0;
    double least = INFINITY;
    for (int i = 0; i + 1 < self->count; i++) {
        const Parcel *a = self->parcel + i, *b = a + 1;
        double moved = lesser(a->kg, b->kg) * fabs(a->c - b->c);
        if (moved < least) least = moved, best = i;
    }
    Parcel *a = self->parcel + best, *b = a + 1;
    a->kg += b->kg;
    a->c += (b->c - a->c) * b->kg / a->kg;
    remove_parcels(self, best + 1, 1);
}

static void cool_parcels(Plug *self, const PlugShape *shape, Surroundings *around) {
    double lost = decayed(shape->cooling_1_s * around->step_s), soil_c = around->soil_c, sum = 0;
    for (int i = 0; i < self->count; i++) {
        double drop_k = (self->parcel[i].c - soil_c) * lost;
        self->parcel[i].c -= drop_k;
        sum += self->parcel[i].kg * drop_k;
    }
    around->loss_kg_k += sum;
}

/* Every kilogram cools for just the time that it spends in the pipe during this step. */
static double pass_water(Plug *self, const PlugShape *shape, bool forward, double moved_kg,
                         double inlet_c, Surroundings *around) {
    double cooling_1_kg = shape->cooling_1_s * around->step_s / moved_kg, soil_c = around->soil_c;
    double out_kg = 0, out_kg_k = 0, loss_kg_k = 0;
    double kept = 1; /* of its excess over the soil, by the water now at the outlet */
    int emptied = 0;
    while (emptied < self->count) {
        Parcel *parcel = self->parcel + (forward ? self->count - 1 - emptied : emptied);
        double kg = clamp(moved_kg - out_kg, 0, parcel->kg), mean = mean_decay(kg * cooling_1_kg);
        double drop_k = (parcel->c - soil_c) * (1 - kept * mean);
        out_kg += kg;
        out_kg_k += kg * (parcel->c - drop_k);
        loss_kg_k += kg * drop_k;
        kept *= 1 - kg * cooling_1_kg * mean;
        if ((parcel->kg -= kg) > 0) break;
        emptied++;
    }
    remove_parcels(self, forward ? (int)self->count - emptied : 0, emptied);
    cool_parcels(self, shape, around);

    /* New water that crosses the whole pipe, then new water that stays. */
    double through_kg = greater(moved_kg - out_kg, 0), through_k = (inlet_c - soil_c) * (1 - kept);
    double staying_k = (inlet_c - soil_c) * (1 - mean_decay(out_kg * cooling_1_kg));
    around->loss_kg_k += loss_kg_k + through_kg * through_k + out_kg * staying_k;
    if (forward) memmove(self->parcel + 1, self->parcel, self->count * sizeof(Parcel));
    self->parcel[forward ? 0 : self->count] = (Parcel){out_kg, inlet_c - staying_k};
    if (++self->count > MAX_PARCELS) merge_closest(self);
    return (out_kg_k + through_kg * (inlet_c - through_k)) / moved_kg;
}

/* The exact solution for each cell, which is flushed and cooled. Returns the outlet's mean. */
static double pass_wall(double *wall_c, const PlugShape *shape, bool forward, double moved_kg,
                        double water_c, Surroundings *around) {
    if (!shape->cells) return water_c;
    double cell_kg = shape->wall_kg / shape->cells, soil_c = around->soil_c;
    double flushing = shape->exchange * moved_kg / cell_kg;
    double cooling = shape->cooling_1_s * around->step_s, rate = flushing + cooling;
    double decay = mean_decay(rate), flushed = flushing / rate, excess_k = 0;
    for (int i = 0; i < shape->cells; i++) {
        double *cell_c = wall_c + shape->first_cell + (forward ? i : shape->cells - 1 - i);
        double steady_c = soil_c + (water_c - soil_c) * flushed;
        double gap_k = (*cell_c - steady_c) * decay, mean_c = steady_c + gap_k;
        *cell_c -= gap_k * rate;
        excess_k += mean_c - soil_c;
        water_c += shape->exchange * (mean_c - water_c);
    }
    around->loss_kg_k += cell_kg * cooling * excess_k;
    return water_c;
}

double plug_step(Plug *self, double *wall_c, const PlugShape *shape, double flow_kg_s,
                 double inlet_c, Surroundings *around) {
    double moved_kg = fabs(flow_kg_s) * around->step_s;
    if (flow_kg_s > 0) {
        double water_c = pass_water(self, shape, true, moved_kg, inlet_c, around);
        return pass_wall(wall_c, shape, true, moved_kg, water_c, around);
    }
    if (flow_kg_s < 0) {
        double water_c = pass_wall(wall_c, shape, false, moved_kg, inlet_c, around);
        return pass_water(self, shape, false, moved_kg, water_c, around);
    }
    double excess_k = self->parcel[self->count - 1].c - around->soil_c;
    double standing_c = around->soil_c + excess_k * mean_decay(shape->cooling_1_s * around->step_s);
    cool_parcels(self, shape, around);
    return pass_wall(wall_c, shape, true, 0, standing_c, around);
}
