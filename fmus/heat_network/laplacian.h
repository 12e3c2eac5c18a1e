/* Sparse solves of a graph's weighted Laplacian, by Cholesky's method in minimum-degree order. */
#pragma once
#include <stdbool.h>

/* An end of -1 is held at zero. An edge with two such ends is left out. */
typedef struct {
    int ends[2];
    double weight;
} Edge;

typedef struct Laplacian Laplacian;

/* Plan the solves for these edges' ends. NULL if memory is short, or if a solve would take more
   than about a second, which also sets too_dense. */
Laplacian *laplacian_plan(int vertices, const Edge *edge, int edges, bool *too_dense);
/* With the same edges and any positive weights, replace the right-hand side x by the solution. */
void laplacian_solve(Laplacian *self, const Edge *edge, double *x);
void laplacian_free(Laplacian *self);
