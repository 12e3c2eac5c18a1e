/* Puts problems into the lanes, scaled and with a start, and takes the checked answers out. */
#include "problem.h"

#define NO_BOUND 1e19
#define FIXED 1e-11 /* bounds this close, relative to their size, fix a variable */
#define QP_GAP 0.05 /* a QP's solution moves smoothly with its data, so it starts nearer */
#define EVEN_SWEEPS 3
#define CHECKED 1e-6
#define PUSH 5.0 /* how far a reduced cost moves a variable at the start */

typedef struct {
    const double *lane[LANES];
} Rows;

static Rows rows_of(Field field, const int64_t *problem) {
    Rows rows;
    for (int n = 0; n < LANES; n++) rows.lane[n] = field.values + problem[n] * field.stride;
    return rows;
}

static inline Vector at(const Rows *rows, int64_t place) {
    Vector values;
    for (int n = 0; n < LANES; n++) values[n] = rows->lane[n][place];
    return values;
}

/* A mean that a few huge values do not swamp: that of the fourth roots of those above 0. */
typedef struct {
    Vector sum, count;
} Typical;

static inline void count_in(Typical *typical, Vector value) {
    Mask counts = (Mask)(value > 0) & (Mask)(value < NO_BOUND);
    typical->sum += KEEP(counts, root(root(value)));
    typical->count += KEEP(counts, all(1));
}

static Vector size_of(Typical typical) {
    Vector mean = CHOOSE(typical.count > 0, typical.sum / typical.count, all(1));
    return mean * mean * mean * mean;
}

/* Reads the problems, and moves what fixed variables add into b, the costs and the offset. */
static void read_in(const Structure *s, const Batch *batch, const int64_t *problem, Work *w) {
    Rows a = rows_of(batch->a, problem), b = rows_of(batch->b, problem);
    Rows cost = rows_of(batch->cost, problem), square = rows_of(batch->square, problem);
    Rows low = rows_of(batch->low, problem), high = rows_of(batch->high, problem);
    Rows coupling = rows_of(batch->coupling, problem), offset = rows_of(batch->offset, problem);
    w->offset = at(&offset, 0);
    w->usable = ~(Mask){0};
    w->moving_count = 0;
    for (int32_t i = 0; i < s->unknowns; i++) w->b[i] = w->y[i] = w->step[i] = all(0);
    for (int32_t i = 0; i < s->rows; i++) w->b[s->row_unknown[i]] = at(&b, i);
    for (int32_t j = 0; j < s->columns; j++) {
        Variable *v = &w->variable[j];
        Vector l = at(&low, j), u = at(&high, j), c = at(&cost, j), q = at(&square, j);
        Mask moves = (Mask)(u - l > FIXED * lesser(magnitude(l), magnitude(u))) | (Mask)(u - l > 1);
        Vector x = KEEP(~moves, l);
        w->usable &= (Mask)(u >= l) & (Mask)(q >= 0);
        w->column[j] = (Column){CHOOSE(moves, l, all(-INFINITY)), CHOOSE(moves, u, all(INFINITY)),
                                KEEP(moves, all(1)), x};
        w->offset += x * (c + 0.5 * q * x);
        v->cost = KEEP(moves, c), v->square = KEEP(moves, q), v->x = v->dx = all(0);
        ENTRIES(e, s, j) {
            Vector value = at(&a, s->entry_place[e]);
            w->b[s->entry_row[e]] -= value * x;
            w->a[e] = KEEP(moves, value);
        }
        int upper = any(moves & (Mask)(u < NO_BOUND)), kept = s->column_unknown[j] >= 0;
        int lower = upper || any(moves & (Mask)(l > -NO_BOUND));
        w->kind[j] = (uint8_t)(lower * LOWER | upper * UPPER | kept * KEPT);
        if (any(moves) || kept) w->moving[w->moving_count++] = j;
    }
    for (int32_t n = 0; n < s->couplings; n++) {
        int32_t i = s->coupling[3 * n], j = s->coupling[3 * n + 1];
        const Column *one = &w->column[i], *other = &w->column[j];
        Vector value = at(&coupling, n);
        w->variable[i].cost += value * other->fixed_at * one->scale;
        w->variable[j].cost += value * one->fixed_at * other->scale;
        w->offset += value * one->fixed_at * other->fixed_at;
        w->coupling[n] = value * one->scale * other->scale;
    }
}

/* What brings entries from `least` to `most` to at most 1, or evenly around it. */
static inline Vector factor_for(Vector least, Vector most, int evenly) {
    return CHOOSE(most > 0, 1 / (evenly ? root(least * most) : most), all(1));
}

static inline void widen(Vector *least, Vector *most, Vector entry) {
    *most = greater(magnitude(entry), *most);
    *least = lesser(CHOOSE(entry != 0, magnitude(entry), *least), *least);
}

/* Scales the rows and then the columns. */
static void sweep(const Structure *s, Work *w, int evenly) {
    Vector *least = w->right, *most = w->spare, *factor = w->centring;
    for (int32_t i = 0; i < s->unknowns; i++) least[i] = all(INFINITY), most[i] = all(0);
    for (int32_t n = 0; n < w->moving_count; n++)
        ENTRIES(e, s, w->moving[n]) widen(&least[s->entry_row[e]], &most[s->entry_row[e]], w->a[e]);
    for (int32_t i = 0; i < s->unknowns; i++)
        w->row_scale[i] *= factor[i] = factor_for(least[i], most[i], evenly);
    for (int32_t n = 0; n < w->moving_count; n++) {
        int32_t j = w->moving[n];
        Vector own_least = all(INFINITY), own_most = all(0);
        ENTRIES(e, s, j) widen(&own_least, &own_most, w->a[e] *= factor[s->entry_row[e]]);
        Vector own = factor_for(own_least, own_most, evenly);
        ENTRIES(e, s, j) w->a[e] *= own;
        w->column[j].scale *= own;
    }
}

/* Rows and columns get a largest entry of 1, and variables and costs a typical size of 1. A cold
   start, which also follows a failed warm one, takes more care. */
static void scale(const Structure *s, Work *w, int cold) {
    Vector *row_scale = w->row_scale;
    Typical primal = {0}, dual = {0};
    for (int32_t i = 0; i < s->unknowns; i++) row_scale[i] = all(1);
    for (int left = cold ? EVEN_SWEEPS : 0; left >= 0; left--) sweep(s, w, left > 0);
    for (int32_t i = 0; i < s->unknowns; i++)
        count_in(&primal, KEEP(w->spare[i] > 0, magnitude(w->b[i] * row_scale[i])));
    for (int32_t n = 0; n < w->moving_count; n++) {
        const Column *column = &w->column[w->moving[n]];
        if (w->kind[w->moving[n]] & UPPER) count_in(&primal, (column->high - column->low) / column->scale);
    }
    Vector size = size_of(primal), inverse = 1 / size;
    for (int32_t i = 0; i < s->unknowns; i++) w->b[i] *= row_scale[i] *= inverse;
    for (int32_t n = 0; n < w->moving_count; n++) {
        Variable *v = &w->variable[w->moving[n]];
        Vector own = w->column[w->moving[n]].scale *= size;
        v->cost *= own, v->square *= own * own;
        count_in(&dual, magnitude(v->cost) + v->square);
    }
    w->cost_scale = 1 / size_of(dual);
    w->offset *= w->cost_scale;
    for (int32_t n = 0; n < s->couplings; n++) {
        const int32_t *pair = &s->coupling[3 * n];
        w->coupling[n] *= w->column[pair[0]].scale * w->column[pair[1]].scale * w->cost_scale;
    }
}

/* The positive s with s - product / s = distance. */
static inline Vector smoothed(Vector distance, Vector product) {
    Vector sum = 0.5 * (root(distance * distance + 4 * product) + magnitude(distance));
    return CHOOSE(distance > 0, sum, product / sum);
}

/* Each variable goes where its reduced cost pushes it, with all products s z equal to the gap. */
static void start(const Structure *s, const Batch *batch, const int64_t *problem, Work *w) {
    int warm = batch->start_x.values != NULL;
    Rows start_x = rows_of(warm ? batch->start_x : batch->low, problem);
    Rows start_y = rows_of(warm ? batch->start_y : batch->b, problem);
    Vector zero = all(0), curved = zero;
    for (int32_t n = 0; n < w->moving_count; n++) curved += w->variable[w->moving[n]].square;
    Vector gap = batch->start_gap * CHOOSE(curved > 0, all(QP_GAP), all(1)), reach = 2 * root(gap);
    for (int32_t i = 0; warm && i < s->rows; i++) {
        int32_t own = s->row_unknown[i];
        Vector y = at(&start_y, i) * w->cost_scale / w->row_scale[own];
        w->y[own] = KEEP(magnitude(y) < NO_BOUND, y);
    }
    w->bounds = zero;
    for (int32_t n = 0; n < w->moving_count; n++) {
        int32_t j = w->moving[n];
        Variable *v = &w->variable[j];
        const Column *column = &w->column[j];
        Mask moves = (Mask)(column->scale > 0);
        Mask lower = (Mask)(column->low > -NO_BOUND), upper = (Mask)(column->high < NO_BOUND);
        Vector inverse = 1 / column->scale, l = column->low * inverse, u = column->high * inverse;
        Vector x = warm ? at(&start_x, j) * inverse : zero;
        x = KEEP(moves & (Mask)(magnitude(x) < NO_BOUND), x);
        x = KEEP(moves, lesser(greater(x, l), u));
        v->cost *= w->cost_scale;
        v->square = CHOOSE(moves, v->square * w->cost_scale, all(1));
        Vector reduced = v->cost + v->square * x;
        ENTRIES(e, s, j) reduced -= w->a[e] * w->y[s->entry_row[e]];
        Vector aim = x - PUSH * reduced, sl = smoothed(aim - l, PUSH * gap), su = all(1);
        /* A bound that it is pushed away from must not throw it far from where it was. */
        sl = lesser(sl, x - l + reach);
        if (w->kind[j] & UPPER) {
            su = lesser(smoothed(u - aim, PUSH * gap), u - x + reach);
            Vector fit = CHOOSE(lower & upper, (u - l) / (sl + su), all(1));
            sl *= fit, su *= fit;
        }
        v->x = CHOOSE(lower & (~upper | (Mask)(sl < su)), l + sl, CHOOSE(upper, u - su, x));
        v->lower = (Bound){CHOOSE(lower, sl, all(1)), KEEP(lower, gap / sl), zero};
        v->upper = (Bound){CHOOSE(upper, su, all(1)), KEEP(upper, gap / su), zero};
        w->bounds += KEEP(lower, all(1)) + KEEP(upper, all(1));
    }
}

void load(const Structure *s, const Batch *batch, const int64_t *problem, Work *w) {
    read_in(s, batch, problem, w);
    scale(s, w, batch->start_x.values == NULL);
    start(s, batch, problem, w);
}

/* Each row must hold relative to its own terms, however the scaling has weighed it. */
void unload(const Structure *s, const Batch *batch, const int64_t *problem, Work *w, Vector done) {
    Vector *residual = w->residual, *size = w->spare;
    for (int32_t i = 0; i < s->unknowns; i++) residual[i] = w->b[i], size[i] = magnitude(w->b[i]);
    for (int32_t j = 0; j < s->columns; j++) {
        const Column *column = &w->column[j];
        Vector x = w->variable[j].x;
        ENTRIES(e, s, j) {
            residual[s->entry_row[e]] -= w->a[e] * x;
            size[s->entry_row[e]] += magnitude(w->a[e] * x);
        }
        x = lesser(greater(x * column->scale + column->fixed_at, column->low), column->high);
        for (int n = 0; n < LANES; n++) batch->x[problem[n] * s->columns + j] = x[n];
    }
    for (int32_t i = 0; i < s->rows; i++) {
        int32_t own = s->row_unknown[i];
        Vector y = w->y[own] * w->row_scale[own] / w->cost_scale;
        done = CHOOSE(magnitude(residual[own]) <= CHECKED * (size[own] + 0.1), done, all(-1));
        for (int n = 0; n < LANES; n++) batch->y[problem[n] * s->rows + i] = y[n];
    }
    for (int n = 0; n < LANES; n++) batch->iterations[problem[n]] = (int32_t)done[n];
}
