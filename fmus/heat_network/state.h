/* The layout of the network's saved state. */
#pragma once
#include "topology.h"

/* A view of it. The pipes' water and walls come first, in one piece. */
typedef struct {
    Plug *supply, *back;
    double *supply_wall_c, *back_wall_c;
    double *loop_kg_s;
    double *content_kj; /* of all pipes */
} State;

static inline size_t pipes_size(const Network *net) {
    return 2 * (sizeof(Plug) * net->pipes + sizeof(double) * net->cells);
}

static inline State state_of(const Model *model) {
    const Network *net = model->work;
    Plug *plugs = model->state;
    double *walls = (double *)(plugs + 2 * net->pipes), *loops = walls + 2 * net->cells;
    return (State){plugs, plugs + net->pipes, walls, walls + net->cells, loops, loops + net->loops};
}

double content_kj(const Network *net, State state);
