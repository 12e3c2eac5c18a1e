/* The library's two functions. Several threads may solve one batch, each with its own memory. */
#include "problem.h"

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

static void *take(uintptr_t *next, int64_t count, size_t size) {
    uintptr_t own = (*next + 63) & ~(uintptr_t)63;
    *next = own + (size_t)count * size;
    return (void *)own;
}

static uintptr_t divide(const Structure *s, uintptr_t next, Work *w) {
    Vector **by_unknown[] = {&w->b,        &w->y,    &w->row_scale, &w->residual, &w->right,
                             &w->centring, &w->step, &w->spare,     &w->pivot};
    w->variable = take(&next, s->columns, sizeof(Variable));
    w->a = take(&next, s->entries, sizeof(Vector));
    w->factor = take(&next, s->factor_size, sizeof(Vector));
    for (size_t n = 0; n < sizeof by_unknown / sizeof *by_unknown; n++)
        *by_unknown[n] = take(&next, s->unknowns + 1, sizeof(Vector));
    w->moving = take(&next, s->columns, sizeof(int32_t));
    w->kind = take(&next, s->columns, 1);
    w->column = take(&next, s->columns, sizeof(Column));
    w->coupling = take(&next, s->couplings, sizeof(Vector));
    w->coupled = take(&next, s->unknowns > s->rows ? s->columns : 0, sizeof(Vector));
    return next;
}

EXPORT int64_t memory_bytes(const Structure *s) {
    Work w;
    return (int64_t)divide(s, 0, &w) + 64;
}

EXPORT void solve(const Structure *s, Batch *batch, void *memory) {
    Work w;
    divide(s, (uintptr_t)memory, &w);
    int64_t first, problem[LANES];
    while ((first = __atomic_fetch_add(&batch->next, LANES, __ATOMIC_RELAXED)) < batch->count) {
        /* Lanes that are left over repeat the last problem. */
        for (int n = 0; n < LANES; n++)
            problem[n] = batch->order[first + n < batch->count ? first + n : batch->count - 1];
        load(s, batch, problem, &w);
        unload(s, batch, problem, &w, iterate(s, &w, batch->tolerance));
    }
}
