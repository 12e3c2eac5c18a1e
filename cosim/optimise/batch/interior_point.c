/* Mehrotra's predictor-corrector method (Mehrotra 1992), regularised as in Friedlander and Orban
   2012. A lane stops moving once it has converged, and a variable that a lane lacks adds exact
   zeros there, so no lane's result depends on another's. */
#include <string.h>

#include "problem.h"

#define MOST_ITERATIONS 60
#define PRIMAL_REGULAR 1e-7
#define DUAL_REGULAR 1e-10
#define TO_BOUNDARY 0.9995
#define FEASIBLE 5e-7
#define FLOOR 0.1 /* of the gap that is allowed */
#define NO_GAP 1e-10 /* of an objective that is 0, in scaled units */

/* Short columns are the rule, and each of their lengths gets loops that are unrolled. */
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 4")
#define BY_LENGTH(s, j, call)                                           \
    do {                                                                \
        int32_t entries = (s)->column_start[(j) + 1] - (s)->column_start[j]; \
        if (entries == 1) call(1);                                      \
        else if (entries == 2) call(2);                                 \
        else if (entries == 3) call(3);                                 \
        else if (entries == 4) call(4);                                 \
        else call(entries);                                             \
    } while (0)

typedef struct {
    Vector primal, dual;
} Lengths;

typedef struct {
    Vector products, objective, boxed_gap, dual_gap, dual_residual;
} Progress;

/* L D L' in place. A pivot that has lost its sign or all its digits takes its unknown out. */
static void factorise(const Structure *s, Work *w) {
    const int32_t *start = s->factor_start, *update = s->update;
    Vector *factor = w->factor, *pivot = w->pivot;
    memcpy(pivot, factor, (size_t)s->unknowns * sizeof(Vector));
    for (int32_t j = 0; j < s->unknowns; j++) {
        Vector inverse = KEEP(factor[j] * pivot[j] > 1e-15 * pivot[j] * pivot[j], 1 / factor[j]);
        pivot[j] = inverse;
        for (int32_t first = start[j], p = first; p < start[j + 1]; p++) {
            Vector own = factor[p];
            factor[p] = own * inverse;
            for (int32_t q = first; q <= p; q++) factor[*update++] -= own * factor[q];
        }
    }
}

static void substitute(const Structure *s, Work *w) {
    const int32_t *row = s->factor_row, *column = s->factor_column;
    const Vector *factor = w->factor, *pivot = w->pivot;
    int64_t first = s->unknowns, end = s->factor_size;
    Vector *step = w->step;
    for (int64_t p = first; p < end; p++) step[row[p]] -= factor[p] * step[column[p]];
    for (int64_t j = 0; j < first; j++) step[j] *= pivot[j];
    for (int64_t p = end - 1; p >= first; p--) step[column[p]] -= factor[p] * step[row[p]];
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

/* Takes a variable's step, and adds its part to the residuals and the predictor's system. */
INLINE void advance_column(const Structure *s, const Work *w, int32_t j, int32_t entries,
                           Lengths length, Progress *now) {
    const int32_t *row = &s->entry_row[s->column_start[j]], *pair = &s->pair[s->pair_start[j]];
    const Vector *restrict a = &w->a[s->column_start[j]], one = all(1);
    Variable *restrict v = &w->variable[j];
    int kind = w->kind[j];
    Vector dx = length.primal * v->dx, x = v->x += dx, curved = v->square * x;
    Vector diagonal = v->square + PRIMAL_REGULAR, pull = all(0);
    if (kind & UPPER) {
        Vector sl = v->lower.s += dx, zl = v->lower.z += length.dual * v->lower.t;
        Vector su = v->upper.s -= dx, zu = v->upper.z += length.dual * v->upper.t;
        Vector tl = v->lower.t = KEEP(zl > 0, one / (sl * zl));
        Vector tu = v->upper.t = KEEP(zu > 0, one / (su * zu));
        diagonal += zl * zl * tl + zu * zu * tu;
        now->products += sl * zl + su * zu;
        pull = zl - zu;
    } else if (kind & LOWER) {
        Vector sl = v->lower.s += dx, zl = v->lower.z += length.dual * v->lower.t;
        Vector tl = v->lower.t = KEEP(zl > 0, one / (sl * zl));
        diagonal += zl * zl * tl;
        now->products += sl * zl;
        pull = zl;
    }
    if (kind & KEPT) curved += w->coupled[j];
    Vector gradient = v->cost + curved;
    UNROLLED for (int32_t e = 0; e < entries; e++) gradient -= a[e] * w->y[row[e]];
    UNROLLED for (int32_t e = 0; e < entries; e++) w->residual[row[e]] -= a[e] * x;
    v->gradient = gradient;
    now->objective += x * (v->cost + 0.5 * curved);
    Vector missed = gradient - pull;
    if (kind & UPPER) {
        /* Between two bounds, a residual can cost the objective no more than over their distance. */
        Mask boxed = (Mask)(v->lower.z > 0) & (Mask)(v->upper.z > 0);
        now->boxed_gap += KEEP(boxed, magnitude(missed) * (v->lower.s + v->upper.s));
        missed = KEEP(~boxed, missed);
    }
    now->dual_gap += x * missed;
    Vector allowed = FEASIBLE * (magnitude(v->cost) + magnitude(curved));
    now->dual_residual = greater(magnitude(missed) - allowed, now->dual_residual);
    if (kind & KEPT) {
        w->factor[s->column_unknown[j]] = -diagonal;
        w->right[s->column_unknown[j]] = gradient;
        for (int32_t e = 0; e < entries; e++) w->factor[pair[e]] += a[e];
        return;
    }
    Vector inverse = v->inverse = one / diagonal;
    UNROLLED for (int32_t e = 0; e < entries; e++) {
        Vector weight = a[e] * inverse;
        w->right[row[e]] += weight * gradient;
        UNROLLED for (int32_t f = 0; f <= e; f++) w->factor[*pair++] += weight * a[f];
    }
}

static Progress advance(const Structure *s, Work *w, Lengths length) {
    Progress now = {0};
    memset(w->factor + s->unknowns, 0, (size_t)(s->factor_size - s->unknowns) * sizeof(Vector));
    for (int32_t i = 0; i < s->unknowns; i++) {
        w->y[i] += length.dual * w->step[i];
        w->residual[i] = w->b[i];
        w->right[i] = all(0);
        w->factor[i] = all(DUAL_REGULAR);
    }
    if (s->unknowns > s->rows) couple(s, w, length.primal);
#define ADVANCE(entries) advance_column(s, w, w->moving[n], entries, length, &now)
    for (int32_t n = 0; n < w->moving_count; n++) BY_LENGTH(s, w->moving[n], ADVANCE);
    return now;
}

INLINE Vector step_of(const Structure *s, const Work *w, int32_t j, int32_t entries, Vector gradient) {
    if (w->kind[j] & KEPT) return w->step[s->column_unknown[j]];
    int32_t first = s->column_start[j];
    Vector sum = -gradient;
    UNROLLED for (int32_t e = 0; e < entries; e++) sum += w->a[first + e] * w->step[s->entry_row[first + e]];
    return sum * w->variable[j].inverse;
}

/* Over all bounds, of the predictor's step of s over s: its extremes, and two moments by s z. The
   step of z over z is -1 less that share. */
typedef struct {
    Vector least, most, first, second;
} Shares;

INLINE void predict_column(const Structure *s, const Work *w, int32_t j, int32_t entries, Shares *shares) {
    Variable *restrict v = &w->variable[j];
    int kind = w->kind[j];
    if (!(kind & LOWER)) return;
    Vector dx = v->dx = step_of(s, w, j, entries, v->gradient);
    Vector inverse = v->lower.z * v->lower.t, share = dx * inverse;
    Vector first = v->lower.z * dx, second = first * share, least = share, most = share;
    Vector bend = -(first + second) * inverse, centring = -inverse;
    if (kind & UPPER) {
        inverse = v->upper.z * v->upper.t, share = -dx * inverse;
        Vector own_first = -v->upper.z * dx, own_second = own_first * share;
        least = lesser(share, least), most = greater(share, most);
        first += own_first, second += own_second;
        bend += (own_first + own_second) * inverse, centring += inverse;
    }
    shares->least = lesser(least, shares->least), shares->most = greater(most, shares->most);
    shares->first += first, shares->second += second;
    v->gradient += bend;
    if (kind & KEPT) {
        w->right[s->column_unknown[j]] += bend;
        w->centring[s->column_unknown[j]] = centring;
        return;
    }
    bend *= v->inverse, centring *= v->inverse;
    const int32_t *row = &s->entry_row[s->column_start[j]];
    const Vector *restrict a = &w->a[s->column_start[j]];
    UNROLLED for (int32_t e = 0; e < entries; e++) {
        w->right[row[e]] += a[e] * bend;
        w->centring[row[e]] += a[e] * centring;
    }
}

/* Gives the sum of s z to aim at. The corrector's right side is `right + aim * centring`. */
static Vector predict(const Structure *s, Work *w, Vector products) {
    Shares shares = {0};
    for (int32_t i = 0; i < s->unknowns; i++) w->centring[i] = all(0);
#define PREDICT(entries) predict_column(s, w, w->moving[n], entries, &shares)
    for (int32_t n = 0; n < w->moving_count; n++) BY_LENGTH(s, w->moving[n], PREDICT);
    Vector primal = 1 / greater(-shares.least, all(1)), dual = 1 / (1 + shares.most);
    Vector after = (1 - dual) * (products + primal * shares.first) -
                   dual * (shares.first + primal * shares.second);
    Vector ratio = lesser(greater(after / products, all(0)), all(1));
    return KEEP(products > 0, ratio * ratio * ratio * products);
}

/* Sets z's step, and lowers the least shares by which s and z change. */
INLINE void correct_bound(Bound *bound, Vector aim, Vector first_ds, Vector ds, Mask active, Lengths *least) {
    Vector inverse = bound->z * bound->t, share = ds * inverse;
    Vector bend = bound->z * first_ds * (1 + first_ds * inverse);
    Vector z_share = (aim + bend) * bound->t - 1 - share;
    least->primal = lesser(share, least->primal), least->dual = lesser(z_share, least->dual);
    bound->t = KEEP(active, z_share * bound->z);
}

INLINE void correct_column(const Structure *s, const Work *w, int32_t j, int32_t entries, Vector aim,
                           Mask active, Lengths *least) {
    Variable *restrict v = &w->variable[j];
    int kind = w->kind[j];
    Vector centring = all(0), first_dx = v->dx;
    if (kind & LOWER) centring -= v->lower.z * v->lower.t;
    if (kind & UPPER) centring += v->upper.z * v->upper.t;
    Vector dx = step_of(s, w, j, entries, v->gradient + aim * centring);
    v->dx = KEEP(active, dx);
    if (kind & LOWER) correct_bound(&v->lower, aim, first_dx, dx, active, least);
    if (kind & UPPER) correct_bound(&v->upper, aim, -first_dx, -dx, active, least);
}

static Lengths correct(const Structure *s, Work *w, Vector aim, Mask active) {
    Lengths least = {all(-1), all(-1)};
#define CORRECT(entries) correct_column(s, w, w->moving[n], entries, aim, active, &least)
    for (int32_t n = 0; n < w->moving_count; n++) BY_LENGTH(s, w->moving[n], CORRECT);
    for (int32_t i = 0; i < s->unknowns; i++) w->step[i] = KEEP(active, w->step[i]);
    Vector primal = -TO_BOUNDARY / least.primal, dual = -TO_BOUNDARY / least.dual;
    return (Lengths){KEEP(active, primal), KEEP(active, dual)};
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
        Vector gap = now.products + now.boxed_gap + magnitude(now.dual_gap) + primal_gap;
        Vector allowed = tolerance * magnitude(now.objective + w->offset) + NO_GAP;
        Mask converged = (Mask)(gap <= allowed) &
                         (Mask)(primal_residual <= FEASIBLE) & (Mask)(now.dual_residual <= FEASIBLE);
        done = CHOOSE(active & converged, all(count), done);
        active &= ~converged & (Mask)(gap < 1e30);
        if (count == MOST_ITERATIONS || !any(active)) break;
        factorise(s, w);
        substitute(s, w);
        /* Products far below what is needed would only spoil the factorisation. */
        Vector aim = greater(predict(s, w, now.products), FLOOR * allowed) / greater(w->bounds, all(1));
        for (int32_t i = 0; i < s->unknowns; i++) w->step[i] = w->right[i] + aim * w->centring[i];
        substitute(s, w);
        length = correct(s, w, aim, active);
    }
    return done;
}
