/* Mehrotra's predictor-corrector method (Mehrotra 1992), regularised as in Friedlander and Orban
   2012. A lane stops moving once it has converged, and a variable that a lane lacks adds exact
   zeros there, so no lane's result depends on another's. */
#include <string.h>

#include "problem.h"

#ifndef MOST_ITERATIONS
#define MOST_ITERATIONS 60
#endif
#ifndef PRIMAL_REGULAR
#define PRIMAL_REGULAR 1e-7
#endif
#ifndef DUAL_REGULAR
#define DUAL_REGULAR 1e-8
#endif
#ifndef TO_BOUNDARY
#define TO_BOUNDARY 0.9995
#endif
#define FEASIBLE 1e-7
#define NO_GAP 1e-10 /* of an objective that is 0, in scaled units */

typedef struct {
    Vector primal, dual;
} Lengths;

typedef struct {
    Vector products, objective, dual_gap, dual_residual;
} Progress;

/* L D L' in place, column by column. A pivot of the wrong sign takes its unknown out. */
static void factorise(const Structure *s, Work *w) {
    const int32_t *start = s->factor_start, *row = s->factor_row;
    Vector *factor = w->factor, *dense = w->spare;
    for (int32_t j = 0; j < s->unknowns; j++) {
        Vector first = factor[start[j]];
        for (int32_t p = start[j]; p < start[j + 1]; p++) dense[row[p]] = factor[p];
        for (int32_t u = s->update_start[j]; u < s->update_start[j + 1]; u++) {
            int32_t k = s->update[2 * u], from = s->update[2 * u + 1];
            Vector weight = factor[from] * factor[start[k]];
            for (int32_t p = from; p < start[k + 1]; p++) dense[row[p]] -= factor[p] * weight;
        }
        Vector pivot = dense[j], inverse = KEEP(pivot * first > 1e-15 * first * first, 1 / pivot);
        factor[start[j]] = pivot;
        w->pivot[j] = inverse;
        for (int32_t p = start[j] + 1; p < start[j + 1]; p++) factor[p] = dense[row[p]] * inverse;
    }
}

static void substitute(const Structure *s, Work *w) {
    const int32_t *start = s->factor_start, *row = s->factor_row;
    const Vector *factor = w->factor;
    Vector *step = w->step;
    for (int32_t j = 0; j < s->unknowns; j++) {
        Vector own = step[j];
        for (int32_t p = start[j] + 1; p < start[j + 1]; p++) step[row[p]] -= factor[p] * own;
    }
    for (int32_t j = (int32_t)s->unknowns - 1; j >= 0; j--) {
        Vector own = step[j] * w->pivot[j];
        for (int32_t p = start[j + 1] - 1; p > start[j]; p--) own -= factor[p] * step[row[p]];
        step[j] = own;
    }
}

static void couple(const Structure *s, Work *w, Vector length) {
    for (int32_t j = 0; j < s->columns; j++) w->coupled[j] = all(0);
    for (int32_t n = 0; n < s->couplings; n++) {
        const int32_t *at = &s->coupling[3 * n];
        const Variable *one = &w->variable[at[0]], *other = &w->variable[at[1]];
        w->coupled[at[0]] += w->coupling[n] * (other->x + length * other->dx);
        w->coupled[at[1]] += w->coupling[n] * (one->x + length * one->dx);
        w->factor[at[2]] -= w->coupling[n];
    }
}

/* Takes the last step, measures the residuals, and builds the predictor's system. */
static Progress advance(const Structure *s, Work *w, Lengths length) {
    const int32_t *entry_row = s->entry_row;
    const Vector *a = w->a, zero = all(0), one = all(1);
    Vector *factor = w->factor, *right = w->right, *residual = w->residual, *y = w->y;
    Progress now = {zero, zero, zero, zero};
    memset(factor, 0, (size_t)s->factor_size * sizeof(Vector));
    for (int32_t i = 0; i < s->unknowns; i++) {
        y[i] += length.dual * w->step[i];
        residual[i] = w->b[i];
        right[i] = zero;
        factor[s->factor_start[i]] = all(DUAL_REGULAR);
    }
    if (s->couplings) couple(s, w, length.primal);
    for (int32_t n = 0; n < w->moving_count; n++) {
        int32_t j = w->moving[n], kind = w->kind[j];
        Variable *v = &w->variable[j];
        Vector dx = length.primal * v->dx, x = v->x += dx, curved = v->square * x;
        Vector diagonal = v->square + PRIMAL_REGULAR, pull = zero;
        if (kind & UPPER) {
            Vector sl = v->lower.s += dx, zl = v->lower.z += length.dual * v->lower.t;
            Vector su = v->upper.s -= dx, zu = v->upper.z += length.dual * v->upper.t;
            Vector pl = CHOOSE(zl > 0, sl * zl, one), pu = CHOOSE(zu > 0, su * zu, one);
            Vector both = 1 / (pl * pu);
            Vector tl = v->lower.t = KEEP(zl > 0, both * pu), tu = v->upper.t = KEEP(zu > 0, both * pl);
            diagonal += zl * zl * tl + zu * zu * tu;
            now.products += sl * zl + su * zu;
            pull = zl - zu;
        } else if (kind & LOWER) {
            Vector sl = v->lower.s += dx, zl = v->lower.z += length.dual * v->lower.t;
            Vector tl = v->lower.t = KEEP(zl > 0, 1 / (sl * zl));
            diagonal += zl * zl * tl;
            now.products += sl * zl;
            pull = zl;
        }
        if (s->couplings) curved += w->coupled[j];
        Vector gradient = v->cost + curved;
        ENTRIES(e, s, j) {
            gradient -= a[e] * y[entry_row[e]];
            residual[entry_row[e]] -= a[e] * x;
        }
        v->gradient = gradient;
        now.objective += x * (v->cost + 0.5 * curved);
        now.dual_gap += x * (gradient - pull);
        Vector allowed = magnitude(v->cost) + magnitude(curved);
        now.dual_residual = greater(magnitude(gradient - pull) - FEASIBLE * allowed, now.dual_residual);
        const int32_t *pair = &s->pair[s->pair_start[j]];
        if (kind & KEPT) {
            int32_t own = s->column_unknown[j];
            factor[s->factor_start[own]] = -diagonal;
            right[own] = gradient;
            ENTRIES(e, s, j) factor[*pair++] += a[e];
            continue;
        }
        Vector inverse = v->inverse = 1 / diagonal;
        ENTRIES(e, s, j) {
            Vector weight = a[e] * inverse;
            right[entry_row[e]] += weight * gradient;
            for (int32_t f = s->column_start[j]; f <= e; f++) factor[*pair++] += weight * a[f];
        }
    }
    return now;
}

static inline Vector step_of(const Structure *s, const Work *w, int32_t j, Vector gradient) {
    if (w->kind[j] & KEPT) return w->step[s->column_unknown[j]];
    Vector sum = -gradient;
    ENTRIES(e, s, j) sum += w->a[e] * w->step[s->entry_row[e]];
    return sum * w->variable[j].inverse;
}

/* Gives the product s z to aim at. The corrector's right side is `right + aim * centring`. */
static Vector predict(const Structure *s, Work *w, Vector products) {
    const Vector zero = all(0);
    Vector least = zero, most = zero, first = zero, second = zero;
    for (int32_t i = 0; i < s->unknowns; i++) w->centring[i] = zero;
    for (int32_t n = 0; n < w->moving_count; n++) {
        int32_t j = w->moving[n], kind = w->kind[j];
        Variable *v = &w->variable[j];
        if (!(kind & LOWER)) continue;
        /* `share` is the step of s over s; that of z over z is then -1 - share. */
        Vector dx = v->first_dx = step_of(s, w, j, v->gradient);
        Vector inverse = v->lower.z * v->lower.t, share = dx * inverse, moved = v->lower.z * dx;
        least = lesser(share, least), most = greater(share, most);
        Vector own_first = moved, own_second = moved * share;
        Vector bend = -(moved + own_second) * inverse, centring = -inverse;
        if (kind & UPPER) {
            inverse = v->upper.z * v->upper.t, share = -dx * inverse, moved = -v->upper.z * dx;
            least = lesser(share, least), most = greater(share, most);
            own_first += moved, own_second += moved * share;
            bend += (moved + moved * share) * inverse, centring += inverse;
        }
        first += own_first, second += own_second;
        v->gradient += bend;
        if (kind & KEPT) {
            w->right[s->column_unknown[j]] += bend;
            w->centring[s->column_unknown[j]] = centring;
            continue;
        }
        bend *= v->inverse, centring *= v->inverse;
        ENTRIES(e, s, j) {
            w->right[s->entry_row[e]] += w->a[e] * bend;
            w->centring[s->entry_row[e]] += w->a[e] * centring;
        }
    }
    Vector primal = 1 / greater(-least, all(1)), dual = 1 / (1 + most);
    Vector after = (1 - dual) * (products + primal * first) - dual * (first + primal * second);
    Vector ratio = lesser(greater(after / products, zero), all(1));
    return KEEP(products > 0, ratio * ratio * ratio * products / w->bounds);
}

/* Sets z's step, and lowers the least shares by which s and z change. */
static inline void correct_bound(Bound *bound, Vector aim, Vector first_ds, Vector ds, Mask active,
                                 Lengths *least) {
    Vector inverse = bound->z * bound->t, share = ds * inverse;
    Vector bend = bound->z * first_ds * (1 + first_ds * inverse);
    Vector z_share = (aim + bend) * bound->t - 1 - share;
    least->primal = lesser(share, least->primal), least->dual = lesser(z_share, least->dual);
    bound->t = KEEP(active, z_share * bound->z);
}

static Lengths correct(const Structure *s, Work *w, Vector aim, Mask active) {
    Lengths least = {all(-1), all(-1)};
    for (int32_t n = 0; n < w->moving_count; n++) {
        int32_t j = w->moving[n], kind = w->kind[j];
        Variable *v = &w->variable[j];
        Vector centring = all(0);
        if (kind & LOWER) centring -= v->lower.z * v->lower.t;
        if (kind & UPPER) centring += v->upper.z * v->upper.t;
        Vector dx = step_of(s, w, j, v->gradient + aim * centring);
        v->dx = KEEP(active, dx);
        if (kind & LOWER) correct_bound(&v->lower, aim, v->first_dx, dx, active, &least);
        if (kind & UPPER) correct_bound(&v->upper, aim, -v->first_dx, -dx, active, &least);
    }
    for (int32_t i = 0; i < s->unknowns; i++) w->step[i] = KEEP(active, w->step[i]);
    return (Lengths){KEEP(active, -TO_BOUNDARY / least.primal), KEEP(active, -TO_BOUNDARY / least.dual)};
}

Vector iterate(const Structure *s, Work *w, double tolerance) {
    Lengths length = {all(0), all(0)};
    Vector done = all(-1);
    Mask active = w->usable;
    for (int count = 0; any(active); count++) {
        Progress now = advance(s, w, length);
        Vector primal_residual = all(0), primal_gap = all(0);
        for (int32_t i = 0; i < s->unknowns; i++) {
            Vector beyond = magnitude(w->residual[i]) - FEASIBLE * magnitude(w->b[i]);
            primal_residual = greater(beyond, primal_residual);
            primal_gap += magnitude(w->y[i] * w->residual[i]);
            w->step[i] = w->right[i] += w->residual[i];
        }
        Vector gap = now.products + magnitude(now.dual_gap) + primal_gap;
        Mask converged = (Mask)(gap <= tolerance * magnitude(now.objective + w->offset) + NO_GAP) &
                         (Mask)(primal_residual <= FEASIBLE) & (Mask)(now.dual_residual <= FEASIBLE);
        done = CHOOSE(active & converged, all(count), done);
        active &= ~converged & (Mask)(gap < 1e30);
        if (count == MOST_ITERATIONS || !any(active)) break;
        factorise(s, w);
        substitute(s, w);
        Vector aim = predict(s, w, now.products);
        for (int32_t i = 0; i < s->unknowns; i++) w->step[i] = w->right[i] + aim * w->centring[i];
        substitute(s, w);
        length = correct(s, w, aim, active);
    }
    return done;
}
