#include "laplacian.h"

#include <stdlib.h>
#include <string.h>

#define MAX_OPERATIONS 1e9
#define ALLOCATE(array, count) ((array) = calloc((size_t)(count) + 1, sizeof *(array)))

/* A vertex, and once it is eliminated, its column of the factor. */
typedef struct {
    int *neighbour; /* by rank, in the end */
    int degree, room, mark;
    int previous, next; /* among the vertices of one degree, or the columns that update one */
    int used;           /* entries of the column that have updated later ones */
    double *weight, pivot, held, right;
} Vertex;

struct Laplacian {
    int vertices, edges;
    Vertex *vertex;
    int *order, *rank;
    int *first;       /* of each list of `next` */
    int *edge_entry;  /* in the column of the edge's earlier end */
    double *weights, *column;
    size_t entries;
};

static bool add_neighbour(Vertex *vertex, int other) {
    if (vertex->degree == vertex->room) {
        int *larger = realloc(vertex->neighbour, sizeof *larger * (vertex->room = 2 * vertex->room + 4));
        if (!larger) return false;
        vertex->neighbour = larger;
    }
    vertex->neighbour[vertex->degree++] = other;
    return true;
}

static void enlist(Laplacian *self, int v, int list) {
    Vertex *vertex = self->vertex + v;
    vertex->previous = -1;
    if ((vertex->next = self->first[list]) >= 0) self->vertex[vertex->next].previous = v;
    self->first[list] = v;
}

static void delist(Laplacian *self, const Vertex *vertex) {
    if (vertex->next >= 0) self->vertex[vertex->next].previous = vertex->previous;
    if (vertex->previous >= 0)
        self->vertex[vertex->previous].next = vertex->next;
    else
        self->first[vertex->degree] = vertex->next;
}

/* Mark a vertex and its neighbours, and drop those that are repeated or `gone`. */
static void mark_neighbours(Laplacian *self, int v, int gone, int mark) {
    Vertex *vertex = self->vertex + v;
    int kept = 0;
    vertex->mark = mark;
    for (int k = 0; k < vertex->degree; k++) {
        int other = vertex->neighbour[k];
        if (other == gone || self->vertex[other].mark == mark) continue;
        self->vertex[other].mark = mark;
        vertex->neighbour[kept++] = other;
    }
    vertex->degree = kept;
}

/* Eliminate the vertex with the fewest neighbours, which joins these to each other. */
static bool eliminate(Laplacian *self, bool *too_dense) {
    int mark = 0, least = 0;
    double operations = 0;
    memset(self->first, -1, sizeof *self->first * (self->vertices + 1));
    for (int v = 0; v < self->vertices; v++) {
        mark_neighbours(self, v, -1, ++mark);
        enlist(self, v, self->vertex[v].degree);
    }
    for (int rank = 0; rank < self->vertices; rank++) {
        while (self->first[least] < 0) least++;
        int v = self->order[rank] = self->first[least];
        const Vertex *vertex = self->vertex + v;
        self->rank[v] = rank;
        self->entries += vertex->degree;
        delist(self, vertex);
        for (int i = 0; i < vertex->degree; i++) {
            int n = vertex->neighbour[i];
            Vertex *near = self->vertex + n;
            operations += near->degree + vertex->degree;
            delist(self, near);
            mark_neighbours(self, n, v, ++mark);
            for (int k = 0; k < vertex->degree; k++) {
                int other = vertex->neighbour[k];
                if (self->vertex[other].mark != mark && !add_neighbour(near, other)) return false;
            }
            enlist(self, n, near->degree);
            if (near->degree < least) least = near->degree;
        }
        if ((*too_dense = operations > MAX_OPERATIONS)) return false;
    }
    return true;
}

static int rising(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }

static bool inner(const Edge *edge) { return edge->ends[0] >= 0 && edge->ends[1] >= 0; }

static bool plan(Laplacian *self, const Edge *edge, bool *too_dense) {
    int n = self->vertices;
    if (!(ALLOCATE(self->vertex, n) && ALLOCATE(self->order, n) && ALLOCATE(self->rank, n) &&
          ALLOCATE(self->first, n) && ALLOCATE(self->column, n) &&
          ALLOCATE(self->edge_entry, self->edges)))
        return false;
    for (int e = 0; e < self->edges; e++)
        for (int side = 0; side < 2 && inner(edge + e); side++)
            if (!add_neighbour(self->vertex + edge[e].ends[side], edge[e].ends[!side])) return false;
    if (!eliminate(self, too_dense) || !ALLOCATE(self->weights, self->entries)) return false;
    double *weights = self->weights;
    for (int rank = 0; rank < n; rank++) {
        Vertex *vertex = self->vertex + self->order[rank];
        for (int k = 0; k < vertex->degree; k++)
            vertex->neighbour[k] = self->rank[vertex->neighbour[k]];
        if (vertex->degree) qsort(vertex->neighbour, vertex->degree, sizeof(int), rising);
        vertex->weight = weights;
        weights += vertex->degree;
    }
    for (int e = 0; e < self->edges; e++) {
        if (!inner(edge + e)) continue;
        int a = self->rank[edge[e].ends[0]], b = self->rank[edge[e].ends[1]], later = a > b ? a : b;
        const Vertex *earlier = self->vertex + self->order[a + b - later];
        const int *found = bsearch(&later, earlier->neighbour, earlier->degree, sizeof(int), rising);
        self->edge_entry[e] = (int)(earlier->weight - self->weights + (found - earlier->neighbour));
    }
    return true;
}

Laplacian *laplacian_plan(int vertices, const Edge *edge, int edges, bool *too_dense) {
    Laplacian *self = calloc(1, sizeof *self);
    if (!self) return NULL;
    self->vertices = vertices;
    self->edges = edges;
    if (plan(self, edge, too_dense)) return self;
    laplacian_free(self);
    return NULL;
}

void laplacian_free(Laplacian *self) {
    if (!self) return;
    for (int v = 0; self->vertex && v < self->vertices; v++) free(self->vertex[v].neighbour);
    void *arrays[] = {self->vertex,     self->order,   self->rank,   self->first,
                      self->edge_entry, self->weights, self->column, self};
    for (size_t i = 0; i < sizeof arrays / sizeof *arrays; i++) free(arrays[i]);
}

/* Put a finished column on the list of the next column that it updates. */
static void pass_on(Laplacian *self, int v) {
    Vertex *vertex = self->vertex + v;
    if (vertex->used == vertex->degree) return;
    int *first = self->first + vertex->neighbour[vertex->used];
    vertex->next = *first;
    *first = v;
}

/* Each pivot is a sum of weights and never a difference, so a short wide pipe beside a long thin
   one costs no digits. */
static void factorise(Laplacian *self) {
    double *column = self->column;
    memset(self->first, -1, sizeof *self->first * self->vertices);
    for (int rank = 0; rank < self->vertices; rank++) {
        Vertex *vertex = self->vertex + self->order[rank];
        for (int k = 0; k < vertex->degree; k++) column[vertex->neighbour[k]] = vertex->weight[k];
        for (int v = self->first[rank], next; v >= 0; v = next) {
            Vertex *earlier = self->vertex + v;
            double share = earlier->weight[earlier->used++] / earlier->pivot;
            for (int k = earlier->used; k < earlier->degree; k++)
                column[earlier->neighbour[k]] += share * earlier->weight[k];
            vertex->held += share * earlier->held;
            vertex->right += share * earlier->right;
            next = earlier->next;
            pass_on(self, v);
        }
        vertex->pivot = vertex->held;
        for (int k = 0; k < vertex->degree; k++)
            vertex->pivot += vertex->weight[k] = column[vertex->neighbour[k]];
        vertex->used = 0;
        pass_on(self, self->order[rank]);
    }
}

void laplacian_solve(Laplacian *self, const Edge *edge, double *x) {
    memset(self->weights, 0, sizeof *self->weights * self->entries);
    for (int v = 0; v < self->vertices; v++) {
        self->vertex[v].held = 0;
        self->vertex[v].right = x[v];
    }
    for (int e = 0; e < self->edges; e++) {
        int a = edge[e].ends[0], b = edge[e].ends[1];
        if (inner(edge + e))
            self->weights[self->edge_entry[e]] += edge[e].weight;
        else if (a >= 0 || b >= 0)
            self->vertex[a >= 0 ? a : b].held += edge[e].weight;
    }
    factorise(self);
    for (int rank = self->vertices - 1; rank >= 0; rank--) {
        const Vertex *vertex = self->vertex + self->order[rank];
        double sum = vertex->right;
        for (int k = 0; k < vertex->degree; k++)
            sum += vertex->weight[k] * self->column[vertex->neighbour[k]];
        x[self->order[rank]] = self->column[rank] = sum / vertex->pivot;
    }
}
