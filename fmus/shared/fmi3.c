/* The FMI 3.0 co-simulation face of an instance. It shares a library with the FMI 2.0 face. */
#include <stdlib.h>
#include <string.h>

#include "fmi3Functions.h"
#include "instance.h"

/* The standard fixes these signatures, and many of their arguments mean nothing here. */
#pragma GCC diagnostic ignored "-Wunused-parameter"

/* FMI 3.0 demands a variable for time. fmi3.py declares it with this reference. */
#define TIME_REFERENCE 0x7fffffffu

typedef struct {
    Instance instance; /* first, so that a component is also an instance */
    fmi3LogMessageCallback logger;
    fmi3InstanceEnvironment environment;
    double time_s;
} Component;

typedef struct {
    double time_s;
    Block *block;
} State;

static fmi3Status report(Component *self, bool succeeded) {
    if (succeeded) return fmi3OK;
    if (self->logger)
        self->logger(self->environment, fmi3Error, "logStatusError", self->instance.model.error);
    return fmi3Error;
}

static fmi3Status refuse(Component *self, const char *message) {
    return report(self, model_fail(&self->instance.model, "%s", message));
}

const char *fmi3GetVersion(void) { return fmi3Version; }

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources,
                                         fmi3Boolean visible, fmi3Boolean logging,
                                         fmi3Boolean event_mode, fmi3Boolean early_return,
                                         const fmi3ValueReference intermediate[], size_t n,
                                         fmi3InstanceEnvironment environment,
                                         fmi3LogMessageCallback logger,
                                         fmi3IntermediateUpdateCallback update) {
    Component *self = calloc(1, sizeof *self);
    if (!self) return NULL;
    self->logger = logger;
    self->environment = environment;
    fmi3Status status;
    if (!token || strcmp(token, MODEL_GUID))
        status = refuse(self, "the instantiation token does not match this binary");
    else if (event_mode)
        status = refuse(self, "this FMU has no event mode");
    else
        status = report(self, instance_open(&self->instance, resources ? resources : ""));
    if (status == fmi3OK) return self;
    fmi3FreeInstance(self);
    return NULL;
}

static fmi3Instance other_kind(fmi3InstanceEnvironment environment, fmi3LogMessageCallback logger) {
    if (logger)
        logger(environment, fmi3Error, "logStatusError", "this FMU is for co-simulation only");
    return NULL;
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources,
                                          fmi3Boolean visible, fmi3Boolean logging,
                                          fmi3InstanceEnvironment environment,
                                          fmi3LogMessageCallback logger) {
    return other_kind(environment, logger);
}

fmi3Instance fmi3InstantiateScheduledExecution(
    fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
    fmi3Boolean logging, fmi3InstanceEnvironment environment, fmi3LogMessageCallback logger,
    fmi3ClockUpdateCallback update, fmi3LockPreemptionCallback lock,
    fmi3UnlockPreemptionCallback unlock) {
    return other_kind(environment, logger);
}

void fmi3FreeInstance(fmi3Instance c) {
    if (c) instance_close(c);
    free(c);
}

/* Only errors are logged, and always. */
fmi3Status fmi3SetDebugLogging(fmi3Instance c, fmi3Boolean on, size_t n, const fmi3String kinds[]) {
    return fmi3OK;
}

fmi3Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean has_tolerance,
                                       fmi3Float64 tolerance, fmi3Float64 start_s,
                                       fmi3Boolean has_stop, fmi3Float64 stop_s) {
    ((Component *)c)->time_s = start_s;
    return fmi3OK;
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance c) { return report(c, instance_initialise(c)); }
fmi3Status fmi3Terminate(fmi3Instance c) { return fmi3OK; }

fmi3Status fmi3Reset(fmi3Instance c) {
    instance_reset(c);
    ((Component *)c)->time_s = 0;
    return fmi3OK;
}

fmi3Status fmi3GetFloat64(fmi3Instance c, const fmi3ValueReference vr[], size_t n,
                          fmi3Float64 values[], size_t count) {
    if (n != count) return refuse(c, "all variables are scalars: pass one value for each");
    for (size_t i = 0; i < n; i++) {
        if (vr[i] == TIME_REFERENCE)
            values[i] = ((Component *)c)->time_s;
        else if (!instance_get(c, vr + i, 1, values + i))
            return report(c, false);
    }
    return fmi3OK;
}

fmi3Status fmi3SetFloat64(fmi3Instance c, const fmi3ValueReference vr[], size_t n,
                          const fmi3Float64 values[], size_t count) {
    if (n != count) return refuse(c, "all variables are scalars: pass one value for each");
    return report(c, instance_set(c, vr, n, values));
}

fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 time_s, fmi3Float64 step_s,
                      fmi3Boolean no_rollback, fmi3Boolean *event, fmi3Boolean *terminate,
                      fmi3Boolean *early_return, fmi3Float64 *reached_s) {
    bool succeeded = instance_step(c, step_s);
    *event = *terminate = *early_return = false;
    *reached_s = ((Component *)c)->time_s = succeeded ? time_s + step_s : time_s;
    return report(c, succeeded);
}

fmi3Status fmi3GetFMUState(fmi3Instance c, fmi3FMUState *state) {
    State *saved = *state ? *state : calloc(1, sizeof *saved);
    if (!saved) return refuse(c, "out of memory");
    *state = saved;
    saved->time_s = ((Component *)c)->time_s;
    return report(c, instance_save(c, &saved->block));
}

fmi3Status fmi3SetFMUState(fmi3Instance c, fmi3FMUState state) {
    const State *saved = state;
    if (!saved) return refuse(c, "no state was given");
    if (!instance_restore(c, saved->block)) return report(c, false);
    ((Component *)c)->time_s = saved->time_s;
    return fmi3OK;
}

fmi3Status fmi3FreeFMUState(fmi3Instance c, fmi3FMUState *state) {
    if (!state || !*state) return fmi3OK;
    free(((State *)*state)->block);
    free(*state);
    *state = NULL;
    return fmi3OK;
}

/* Serialised, a state is the time and then the block. */
fmi3Status fmi3SerializedFMUStateSize(fmi3Instance c, fmi3FMUState state, size_t *size) {
    *size = sizeof(double) + ((Instance *)c)->block->size;
    return fmi3OK;
}

fmi3Status fmi3SerializeFMUState(fmi3Instance c, fmi3FMUState state, fmi3Byte bytes[],
                                 size_t size) {
    const State *saved = state;
    const size_t head = sizeof(double);
    if (!saved || size < head) return refuse(c, "no state was given, or no room for it");
    memcpy(bytes, &saved->time_s, head);
    return report(c, instance_serialise(c, saved->block, bytes + head, size - head));
}

fmi3Status fmi3DeserializeFMUState(fmi3Instance c, const fmi3Byte bytes[], size_t size,
                                   fmi3FMUState *state) {
    const size_t head = sizeof(double);
    if (size < head) return refuse(c, "the state is cut short");
    State *saved = calloc(1, sizeof *saved);
    if (!saved) return refuse(c, "out of memory");
    memcpy(&saved->time_s, bytes, head);
    bool succeeded = instance_deserialise(c, bytes + head, size - head, &saved->block);
    if (succeeded)
        *state = saved;
    else
        free(saved);
    return report(c, succeeded);
}

/* The standard wants every function exported, also those that the description rules out. */
#define REFERENCES const fmi3ValueReference vr[], size_t n
#define NO_VARIABLES(function, ...)                                         \
    fmi3Status function(fmi3Instance c, REFERENCES, __VA_ARGS__) {          \
        return n ? refuse(c, "all variables are of type Float64") : fmi3OK; \
    }
#define NO_TYPE(Type)                                              \
    NO_VARIABLES(fmi3Get##Type, fmi3##Type values[], size_t count) \
    NO_VARIABLES(fmi3Set##Type, const fmi3##Type values[], size_t count)

NO_TYPE(Float32)
NO_TYPE(Int8)
NO_TYPE(UInt8)
NO_TYPE(Int16)
NO_TYPE(UInt16)
NO_TYPE(Int32)
NO_TYPE(UInt32)
NO_TYPE(Int64)
NO_TYPE(UInt64)
NO_TYPE(Boolean)
NO_TYPE(String)
NO_VARIABLES(fmi3GetBinary, size_t sizes[], fmi3Binary values[], size_t count)
NO_VARIABLES(fmi3SetBinary, const size_t sizes[], const fmi3Binary values[], size_t count)
NO_VARIABLES(fmi3GetClock, fmi3Clock values[])
NO_VARIABLES(fmi3SetClock, const fmi3Clock values[])
NO_VARIABLES(fmi3GetIntervalDecimal, fmi3Float64 intervals[], fmi3IntervalQualifier kinds[])
NO_VARIABLES(fmi3GetIntervalFraction, fmi3UInt64 counters[], fmi3UInt64 resolutions[],
             fmi3IntervalQualifier kinds[])
NO_VARIABLES(fmi3GetShiftDecimal, fmi3Float64 shifts[])
NO_VARIABLES(fmi3GetShiftFraction, fmi3UInt64 counters[], fmi3UInt64 resolutions[])
NO_VARIABLES(fmi3SetIntervalDecimal, const fmi3Float64 intervals[])
NO_VARIABLES(fmi3SetIntervalFraction, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])
NO_VARIABLES(fmi3SetShiftDecimal, const fmi3Float64 shifts[])
NO_VARIABLES(fmi3SetShiftFraction, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])

#define ABSENT(function, ...) \
    fmi3Status function(__VA_ARGS__) { return refuse(c, #function " is not provided"); }
#define DERIVATIVE                                                                       \
    REFERENCES, const fmi3ValueReference known[], size_t knowns, const fmi3Float64 seed[], \
        size_t seeds, fmi3Float64 result[], size_t results

ABSENT(fmi3EnterEventMode, fmi3Instance c)
ABSENT(fmi3EnterStepMode, fmi3Instance c)
ABSENT(fmi3EnterConfigurationMode, fmi3Instance c)
ABSENT(fmi3ExitConfigurationMode, fmi3Instance c)
ABSENT(fmi3EnterContinuousTimeMode, fmi3Instance c)
ABSENT(fmi3EvaluateDiscreteStates, fmi3Instance c)
ABSENT(fmi3UpdateDiscreteStates, fmi3Instance c, fmi3Boolean *again, fmi3Boolean *terminate,
       fmi3Boolean *nominals, fmi3Boolean *values, fmi3Boolean *has_next, fmi3Float64 *next_s)
ABSENT(fmi3GetNumberOfVariableDependencies, fmi3Instance c, fmi3ValueReference vr, size_t *n)
ABSENT(fmi3GetVariableDependencies, fmi3Instance c, fmi3ValueReference vr, size_t own[],
       fmi3ValueReference others[], size_t theirs[], fmi3DependencyKind kinds[], size_t n)
ABSENT(fmi3GetDirectionalDerivative, fmi3Instance c, DERIVATIVE)
ABSENT(fmi3GetAdjointDerivative, fmi3Instance c, DERIVATIVE)
ABSENT(fmi3GetOutputDerivatives, fmi3Instance c, REFERENCES, const fmi3Int32 orders[],
       fmi3Float64 values[], size_t count)
ABSENT(fmi3CompletedIntegratorStep, fmi3Instance c, fmi3Boolean no_rollback, fmi3Boolean *event,
       fmi3Boolean *terminate)
ABSENT(fmi3SetTime, fmi3Instance c, fmi3Float64 time_s)
ABSENT(fmi3SetContinuousStates, fmi3Instance c, const fmi3Float64 values[], size_t n)
ABSENT(fmi3GetContinuousStates, fmi3Instance c, fmi3Float64 values[], size_t n)
ABSENT(fmi3GetContinuousStateDerivatives, fmi3Instance c, fmi3Float64 values[], size_t n)
ABSENT(fmi3GetNominalsOfContinuousStates, fmi3Instance c, fmi3Float64 values[], size_t n)
ABSENT(fmi3GetEventIndicators, fmi3Instance c, fmi3Float64 values[], size_t n)
ABSENT(fmi3GetNumberOfEventIndicators, fmi3Instance c, size_t *n)
ABSENT(fmi3GetNumberOfContinuousStates, fmi3Instance c, size_t *n)
ABSENT(fmi3ActivateModelPartition, fmi3Instance c, fmi3ValueReference clock, fmi3Float64 time_s)
