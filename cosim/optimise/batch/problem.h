/* Minimise c x + x P x / 2 with A x = b and low <= x <= high, for many problems of one pattern.
   structure.py and library.py fill these structures, field by field. */
#include <stddef.h>

#include "lanes.h"

/* Most variables are eliminated from the Newton system, which leaves the normal equations. Those
   that P couples, or that stand in many rows, are kept in it. Rows are numbered as its unknowns. */
typedef struct {
    int64_t columns, rows, entries, couplings, unknowns, factor_size;
    const int32_t *column_start, *entry_row, *entry_place; /* A, and where its values are given */
    const int32_t *row_unknown;
    const int32_t *column_unknown;      /* -1 unless the variable is kept */
    const int32_t *pair_start, *pair;   /* where each column's products go in the factor */
    const int32_t *coupling;            /* of P: two columns, and the place in the factor */
    /* The factor holds its diagonal first, and then what lies below it, column by column. */
    const int32_t *factor_start, *factor_row, *factor_column;
    const int32_t *update; /* where the product of each two entries of a column goes */
} Structure;

typedef struct {
    const double *values;
    int64_t stride; /* from one problem to the next; 0 if all share them */
} Field;

typedef struct {
    Field a, b, cost, square, coupling, low, high, offset, start_x, start_y;
    const int64_t *order; /* of the problems that are to be solved */
    int64_t count, next;  /* threads take the problems from `next` on */
    double *x, *y;
    int32_t *iterations; /* -1 where the answer failed its checks */
    double start_gap, tolerance;
} Batch;

enum { LOWER = 1, UPPER = 2, KEPT = 4 }; /* of a variable, in any lane */

/* In a lane that lacks the bound, z is 0. `t` is 1 / (s z), and then z's step. */
typedef struct {
    Vector s, z, t;
} Bound;

typedef struct {
    Vector x, cost, square, inverse, gradient, dx;
    Bound lower, upper;
} Variable;

/* What only loading and unloading need. A fixed variable is taken out, and stays at 0. */
typedef struct {
    Vector low, high, scale, fixed_at;
} Column;

typedef struct {
    Variable *variable;
    Column *column;
    Vector *a, *coupling, *coupled;                /* the last is P x, without its diagonal */
    Vector *b, *y, *row_scale, *residual, *right, *centring, *step, *spare; /* by unknown */
    Vector *factor, *pivot;
    Vector offset, cost_scale, bounds;
    Mask usable;
    int32_t *moving, moving_count;
    uint8_t *kind;
} Work;

#define ENTRIES(e, s, j) for (int32_t e = (s)->column_start[j]; e < (s)->column_start[(j) + 1]; e++)

void load(const Structure *s, const Batch *batch, const int64_t *problem, Work *w);
void unload(const Structure *s, const Batch *batch, const int64_t *problem, Work *w, Vector done);
/* By lane: the iterations after which it converged, or -1. */
Vector iterate(const Structure *s, Work *w, double tolerance);
