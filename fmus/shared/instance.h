/* One running model: bounds, life cycle and saved state, for any version of FMI.
   A call that returns false leaves its reason in model.error. */
#pragma once
#include <stdint.h>

#include "model.h"

typedef enum { PARAMETER, INPUT, OUTPUT, LOCAL } Causality;

typedef struct {
    const char *name, *suffix; /* a group's number goes between them */
    Causality causality;
    bool mean;
    double start, minimum, maximum;
} Variable;

/* The whole state. The model's own state follows the values. */
typedef struct {
    uint64_t tag; /* of the state's layout and the resource */
    uint64_t size;
    uint64_t checksum; /* only in serialised form */
    uint64_t running;
    double values[];
} Block;

typedef struct {
    Model model;
    Block *block;
    const Variable **variables; /* by value reference */
    size_t count;
    bool started; /* before running: the outputs match the values set so far */
} Instance;

/* The instance must arrive zeroed, and be closed even if this fails. */
bool instance_open(Instance *self, const char *resource_folder);
void instance_close(Instance *self);
void instance_reset(Instance *self);
bool instance_initialise(Instance *self);
bool instance_set(Instance *self, const unsigned *references, size_t count, const double *values);
bool instance_get(Instance *self, const unsigned *references, size_t count, double *values);
bool instance_step(Instance *self, double step_s);

/* Copy the state into *saved, which is allocated if NULL and released with free. */
bool instance_save(Instance *self, Block **saved);
bool instance_restore(Instance *self, const Block *saved);
bool instance_serialise(Instance *self, const Block *saved, void *bytes, size_t size);
bool instance_deserialise(Instance *self, const void *bytes, size_t size, Block **saved);
