/* The network's fixed structure, and scratch space for one step. */
#pragma once
#include "laplacian.h"
#include "model.h"
#include "plug.h"
#include "water.h"

#define MAX_ITEMS 100000

typedef struct {
    int start, end; /* in the spanning tree, start is nearer the main source */
    double length_m, diameter_m, wall_m;
    double resistance_mk_w;             /* of one pipe, out to its casing */
    double outer_diameter_m, spacing_m; /* 0 if not known */
    double depth_m, roughness_mm;       /* negative where the network's parameter holds */
    bool twin;                          /* supply and return share one casing */
    PlugShape shape;
    bool turned; /* start and end are the other way round in the resource */
    bool ahead;  /* in a circle of flow: its outlet is worked out before its inlet is known */
    Water supply_water, return_water;
    double flow_kg_s;                      /* of the supply pipe, from start to end */
    double supply_drop_pa, return_drop_pa; /* by friction, with the sign of the flow */
    double drop_pa, slope_pa_s_kg;         /* of the side being solved, with the water's weight */
    double supply_c, return_c;             /* the means of what it holds after the step */
    double loss_kj;                        /* of both sides in the step */
    double mutual; /* the share of its partner's excess over the soil that a pipe feels */
    double around_supply_c, around_return_c; /* what each cools towards in this step */
} Pipe;

typedef struct {
    int feed;  /* the tree pipe that ends here; -1 at the main source */
    int depth; /* in the tree */
    int first_link, links;
    double height_m;
    int waiting;             /* inflows not yet ordered */
    double taken_kg_s;       /* by consumers, less what further sources inject */
    double beyond_kg_s;      /* taken here and further down the tree */
    double drop_pa;          /* from the main source, on the side being solved */
    double supply_pa, return_pa;   /* above that side's pressure at the main source */
    double supply_bar, return_bar; /* absolute */
    double supply_c;
    double in_kg_s, in_kg_k_s, standing_c, c; /* of the side being mixed */
} Node;

typedef struct {
    int nodes, pipes, consumers, sources, loops;
    int cells;                      /* of the walls of one side */
    double laid_w_mk, laid_depth_m; /* the soil for which the pipes' cooling was worked out */
    void *pipes_before;             /* their water and walls at the start of the step */
    Node *node;
    Pipe *pipe;
    int *consumer_node, *source_node;
    int *link;       /* the pipes at each node */
    int *tree_order; /* nodes, outward from the main source */
    int *flow_order; /* nodes, downstream on the supply side */
    int *chord;      /* the pipe that closes each loop */
    int vertices;    /* nodes on a loop or on the way to one, without the main source */
    Edge *edge;      /* each pipe, between these */
    Laplacian *laplacian;
    double *residual_pa, *change_kg_s, *change_pa;
    double *source_kg_s, *wanted_kg_s;
    int worst_port;
    double step_s;
} Network;

/* The network must arrive zeroed, and be freed even if this fails. */
bool network_read(Network *self, Model *model, const double *numbers, size_t length);
void network_free(Network *self);

static inline int other_node(const Pipe *pipe, int node) { return pipe->start + pipe->end - node; }

/* Positive if supply water leaves this node through the pipe. */
static inline double outflow_kg_s(const Pipe *pipe, int node) {
    return pipe->start == node ? pipe->flow_kg_s : -pipe->flow_kg_s;
}
