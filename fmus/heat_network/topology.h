/* The network's fixed structure, and scratch space for one step. */
#pragma once
#include "model.h"
#include "plug.h"

#define MAX_ITEMS 100000
#define MAX_LOOPS 1000

typedef struct {
    int start, end; /* in the spanning tree, start is nearer the main source */
    double length_m, diameter_m, wall_m;
    double resistance_mk_w;             /* of one pipe, out to its casing */
    double outer_diameter_m, spacing_m; /* 0 if not known */
    double depth_m, roughness_mm;       /* negative where the network's parameter holds */
    bool twin;                          /* supply and return share one casing */
    PlugShape shape;
    double flow_kg_s, drop_pa, slope_pa_s_kg; /* of the supply pipe, from start to end */
} Pipe;

typedef struct {
    int feed;  /* the tree pipe that ends here; -1 at the main source */
    int depth; /* in the tree */
    int first_link, links;
    double height_m;
    int waiting;             /* inflows not yet ordered */
    double taken_kg_s;       /* by consumers, less what further sources inject */
    double beyond_kg_s;      /* taken here and further down the tree */
    double drop_pa;          /* from the main source, on the supply side */
    double in_kg_s, in_kg_k_s, standing_c, c; /* of the side being mixed */
} Node;

/* A pipe's place in a loop. */
typedef struct {
    int loop, sign;
} Crossing;

typedef struct {
    int nodes, pipes, consumers, sources, loops;
    Node *node;
    Pipe *pipe;
    int *consumer_node, *source_node;
    int *link;       /* the pipes at each node */
    int *tree_order; /* nodes, outward from the main source */
    int *flow_order; /* nodes, downstream on the supply side */
    int *chord;      /* the pipe that closes each loop */
    int *first_crossing; /* by pipe, and one past the last */
    Crossing *crossing;
    double *jacobian, *residual_pa, *change_kg_s, *source_kg_s;
} Network;

/* The network must arrive zeroed, and be freed even if this fails. */
bool network_read(Network *self, Model *model, const double *numbers, size_t length);
void network_free(Network *self);

static inline int other_node(const Pipe *pipe, int node) { return pipe->start + pipe->end - node; }

/* Positive if supply water leaves this node through the pipe. */
static inline double outflow_kg_s(const Pipe *pipe, int node) {
    return pipe->start == node ? pipe->flow_kg_s : -pipe->flow_kg_s;
}
