/* One model behind FMI 2.0 and 3.0, for co-simulation and model exchange. It fails any call that the
   standards' state machines do not allow, and appends it to the file that STRICT_LOG names.

   x' = (u - x) / tau. `power` is 10 from 3600 s to 7200 s, by time events. `high` follows x > level,
   by a state event. `fault` plants one of the faults below. strict_fmu.py declares the variables. */
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { X, DER, U, TAU, LEVEL, FAULT, POWER, HIGH, FIRST_U, RATIO, FILED, LONGEST, STOP, SAMPLE, COUNT };
enum {
    NONE, DISCARD_DERIVATIVES, DISCARD_INDICATORS, DISCARD_STATES, DISCARD_ALWAYS, DISCARD_LONG_STEP,
    END_AT_STOP, END_EARLY, ERROR, FATAL, SAVE_FAILS, SAVE_CRASHES, STATE_HAS_ADDRESS,
    STATE_IS_PARTIAL, SAVE_FAILS_LATE, STATE_HAS_ADDRESS_LATE, CRASHES_LONG_AFTER_RESTORING,
    CRASHES_AT_RESTORED_EVENT, NAN_DERIVATIVE
};
enum { INSTANTIATED = 1, INITIALISING = 2, EVENT = 4, CONTINUOUS = 8, STEP = 16, STEP_FAILED = 32,
       TERMINATED = 64, BROKEN = 128, RUNNING = EVENT | CONTINUOUS | STEP, ANY = 255 };
enum { OK, WARNING, DISCARD, FAILED, LOST };

typedef struct {
    double v[COUNT], t, earliest, accepted, next_event, final_from;
    int mode, version, process;
    bool exchange, set_up, settled, just_set, completed, ended;
} M;
static bool corrupted, logs;
static void (*logger)(void *, int, const char *, const char *); /* FMI 3 only */

static void note(const char *what, const char *why) {
    FILE *file = fopen(getenv("STRICT_LOG"), "a");
    fprintf(file, "%s%s\n", what, why);
    fclose(file);
}

#define NEED(condition) \
    if (!(condition)) return note(__func__, " breaks: " #condition), m->mode = BROKEN, FAILED
#define IN(modes) NEED(!corrupted && m->mode & (modes))
#define HAS(fault) (m->v[FAULT] == (fault))
#define EACH for (size_t k = 0; k < n; k++)

static M *create(int version, bool exchange) {
    M *m = calloc(1, sizeof *m);
    *m = (M){.mode = INSTANTIATED, .version = version, .exchange = exchange, .process = getpid()};
    m->v[TAU] = 3000, m->v[LEVEL] = 1e9, m->next_event = INFINITY;
    note("instantiated", "");
    return m;
}

static int release(M *m) {
    NEED(!corrupted && !(m->mode & RUNNING));
    note("freed", "");
    free(m);
    return OK;
}

static int set_up(M *m, double start, bool has_stop, double stop) {
    IN(INSTANTIATED);
    NEED(start == 0 && has_stop && stop > 0);
    m->v[STOP] = stop, m->set_up = true;
    return OK;
}

static int enter_initialisation(M *m) {
    IN(INSTANTIATED);
    NEED(m->set_up);
    m->mode = INITIALISING;
    return OK;
}

static int exit_initialisation(M *m) {
    IN(INITIALISING);
    m->mode = m->exchange ? EVENT : STEP, m->v[FIRST_U] = m->v[U], m->just_set = false;
    FILE *file = fopen("tau.txt", "w");
    fprintf(file, "%.17g", m->v[TAU]);
    return fclose(file);
}

static int terminate(M *m) {
    IN(RUNNING | STEP_FAILED);
    m->mode = TERMINATED;
    return OK;
}

static int set(M *m, const unsigned *references, size_t n, const double *values) {
    IN(INSTANTIATED | INITIALISING | RUNNING);
    EACH {
        unsigned r = references[k];
        if (r == U) { /* a discrete input */
            NEED(m->mode != CONTINUOUS && (m->version == 3 || m->mode != INSTANTIATED));
        } else {
            NEED((r == X || r == TAU || r == LEVEL || r == FAULT) && m->mode < EVENT);
        }
        m->v[r] = values[k], m->just_set = true, m->settled = false;
    }
    return OK;
}

static int get(M *m, const unsigned *references, size_t n, double *values) {
    IN(INITIALISING | RUNNING | STEP_FAILED | TERMINATED);
    NEED(!(m->mode == STEP && m->just_set));
    NEED(m->mode != CONTINUOUS || m->completed);
    FILE *file = fopen("tau.txt", "r");
    NEED(file && fscanf(file, "%lg", m->v + FILED) == 1 && !fclose(file));
    m->v[RATIO] = m->v[POWER] / m->v[POWER];
    EACH values[k] = m->v[references[k]];
    return OK;
}

static int fail_late(M *m, double t) {
    if (t < 1800 || !(HAS(ERROR) || HAS(FATAL))) return OK;
    m->mode = BROKEN, corrupted = HAS(FATAL);
    if (logs && logger) logger(NULL, FAILED, "logStatusError", "the pump ran dry");
    return HAS(FATAL) ? LOST : FAILED;
}

static bool wants_end(M *m) {
    return (HAS(END_AT_STOP) && m->t >= m->v[STOP]) || (HAS(END_EARLY) && m->t >= 1800);
}

static int do_step(M *m, double t, double h, bool final) {
    IN(STEP);
    NEED(!m->ended && fabs(t - m->t) < 1e-9 && h > 0 && t + h <= m->v[STOP]);
    bool uses_address = HAS(STATE_HAS_ADDRESS) || (HAS(STATE_HAS_ADDRESS_LATE) && t > 6300) ||
                        (HAS(CRASHES_LONG_AFTER_RESTORING) && t > 9000);
    if (uses_address && m->process != getpid()) abort();
    if (fail_late(m, t)) return fail_late(m, t);
    if (HAS(DISCARD_ALWAYS) || (HAS(DISCARD_LONG_STEP) && h > 300)) {
        m->mode = m->version == 2 ? STEP_FAILED : STEP;
        return DISCARD;
    }
    if (final) m->final_from = t;
    if (t <= 6300 && HAS(STATE_HAS_ADDRESS_LATE)) m->process = getpid();
    m->v[X] += (m->v[U] - m->v[X]) * -expm1(-h / m->v[TAU]);
    m->v[POWER] = 10 * (t >= 3600 && t < 7200), m->v[HIGH] = m->v[X] > m->v[LEVEL];
    m->t = t + h, m->just_set = false, m->ended = wants_end(m);
    return OK;
}

static int enter_event(M *m) {
    IN(CONTINUOUS);
    NEED(m->completed && !m->ended);
    m->mode = EVENT, m->earliest = m->t, m->settled = false;
    return OK;
}

static int update(M *m, bool *again, double *next) {
    IN(EVENT);
    if (HAS(CRASHES_AT_RESTORED_EVENT) && m->process != getpid() && m->t < 3600) abort();
    if (m->t >= m->next_event) m->v[SAMPLE] = m->v[U];
    double power = 10 * (m->t >= 3600 && m->t < 7200), high = m->v[X] > m->v[LEVEL];
    *again = power != m->v[POWER] || high != m->v[HIGH];
    m->v[POWER] = power, m->v[HIGH] = high, m->settled = !*again;
    *next = m->next_event = m->t < 3600 ? 3600 : m->t < 7200 ? 7200 : INFINITY;
    return OK;
}

static int enter_continuous(M *m) {
    IN(EVENT);
    NEED(m->settled);
    m->mode = CONTINUOUS, m->completed = true;
    return OK;
}

static int set_time(M *m, double t) {
    IN(CONTINUOUS);
    NEED(!m->ended && t >= m->earliest && t <= m->v[STOP] && t <= m->next_event);
    m->completed &= t == m->t, m->t = t;
    return OK;
}

/* Refuses a trial point that is more than 20 s ahead, for a while. */
static bool discards(M *m, int fault) {
    return HAS(fault) && m->t > 2000 && m->t < 2500 && m->t - m->accepted > 20;
}

static int set_states(M *m, const double *x) {
    IN(CONTINUOUS);
    if (discards(m, DISCARD_STATES)) return DISCARD;
    m->completed &= *x == m->v[X], m->v[X] = *x;
    return OK;
}

static int get_one(M *m, double *to, double value) {
    IN(INITIALISING | EVENT | CONTINUOUS | TERMINATED);
    NEED(m->exchange);
    *to = value;
    return OK;
}

static int derivative(M *m, double *to) {
    if (m->mode == CONTINUOUS && fail_late(m, m->t)) return fail_late(m, m->t);
    if (discards(m, DISCARD_DERIVATIVES) || (HAS(DISCARD_ALWAYS) && m->t > 0)) return DISCARD;
    return get_one(m, to, discards(m, NAN_DERIVATIVE) ? NAN : (m->v[U] - m->v[X]) / m->v[TAU]);
}

static int indicator(M *m, double *to) {
    return discards(m, DISCARD_INDICATORS) ? DISCARD : get_one(m, to, m->v[X] - m->v[LEVEL]);
}

static int complete(M *m, bool final) {
    IN(CONTINUOUS);
    m->v[LONGEST] = fmax(m->v[LONGEST], m->t - m->accepted);
    m->earliest = fmax(m->earliest, m->accepted), m->accepted = m->t;
    m->completed = true, m->ended = wants_end(m);
    if (final) m->final_from = m->t;
    return OK;
}

static int save(M *m, M **state) {
    IN(INSTANTIATED | INITIALISING | RUNNING | TERMINATED);
    if (HAS(SAVE_CRASHES)) abort();
    if (HAS(SAVE_FAILS)) return m->mode = BROKEN, FAILED;
    if (HAS(SAVE_FAILS_LATE) && m->t > 6300) return DISCARD;
    *state = memcpy(malloc(sizeof *m), m, sizeof *m);
    return OK;
}

static int restore(M *m, const M *state) {
    IN(ANY);
    NEED(state->t >= m->final_from);
    double x = m->v[X];
    *m = *state;
    if (HAS(STATE_IS_PARTIAL)) m->v[X] = x;
    return OK;
}

#define BOTH(name2, name3, parameters, body) \
    int fmi2##name2 parameters { body; }     \
    int fmi3##name3 parameters { body; }
#define SAME(name, parameters, body) BOTH(name, name, parameters, body)

SAME(FreeInstance, (M *m), return release(m))
SAME(ExitInitializationMode, (M *m), return exit_initialisation(m))
SAME(Terminate, (M *m), return terminate(m))
SAME(EnterEventMode, (M *m), return enter_event(m))
SAME(EnterContinuousTimeMode, (M *m), return enter_continuous(m))
SAME(SetTime, (M *m, double t), return set_time(m, t))
SAME(SetContinuousStates, (M *m, double *x), return set_states(m, x))
SAME(GetContinuousStates, (M *m, double *x), return get_one(m, x, m->v[X]))
SAME(GetNominalsOfContinuousStates, (M *m, double *x), return get_one(m, x, 1))
SAME(GetEventIndicators, (M *m, double *z), return indicator(m, z))
BOTH(GetDerivatives, GetContinuousStateDerivatives, (M *m, double *x), return derivative(m, x))
BOTH(SetReal, SetFloat64, (M *m, unsigned *r, size_t n, double *x), return set(m, r, n, x))
BOTH(GetReal, GetFloat64, (M *m, unsigned *r, size_t n, double *x), return get(m, r, n, x))
BOTH(GetFMUstate, GetFMUState, (M *m, M **state), return save(m, state))
BOTH(SetFMUstate, SetFMUState, (M *m, M *state), return restore(m, state))
BOTH(FreeFMUstate, FreeFMUState, (M *m, M **state), free(*state); return OK)
BOTH(SerializedFMUstateSize, SerializedFMUStateSize, (M *m, M *state, size_t *n),
     *n = sizeof *m; return OK)
BOTH(SerializeFMUstate, SerializeFMUState, (M *m, M *state, char *bytes),
     memcpy(bytes, state, sizeof *m); return OK)
BOTH(DeSerializeFMUstate, DeserializeFMUState, (M *m, char *bytes, size_t n, M **state),
     *state = memcpy(malloc(n), bytes, n); return OK)

M *fmi2Instantiate(const char *name, int kind) { return create(2, kind == 0); }
M *fmi3InstantiateModelExchange(void) { return create(3, true); }

M *fmi3InstantiateCoSimulation(char *name, char *token, char *path, bool visible, bool logging,
                               bool events, bool early, void *needed, size_t n, void *own, void *log) {
    logs = logging, logger = log;
    return create(3, false);
}

int fmi3SetDebugLogging(M *m, bool on, size_t n, char **categories) {
    NEED(!logs && n == 1 && !strcmp(*categories, "logStatusError"));
    logs = on;
    return OK;
}

int fmi2SetupExperiment(M *m, int given, double tolerance, double start, int has_stop, double stop) {
    return set_up(m, start, has_stop, stop);
}

int fmi2EnterInitializationMode(M *m) { return enter_initialisation(m); }

int fmi3EnterInitializationMode(M *m, bool given, double tolerance, double start, bool has_stop,
                                double stop) {
    return set_up(m, start, has_stop, stop) ? FAILED : enter_initialisation(m);
}

int fmi2DoStep(M *m, double t, double h, int final) {
    int status = do_step(m, t, h, final);
    return !status && m->ended ? m->mode = STEP_FAILED, DISCARD : status;
}

int fmi2GetBooleanStatus(M *m, int kind, int *ended) {
    IN(STEP | STEP_FAILED | TERMINATED);
    *ended = m->ended;
    return OK;
}

int fmi2GetRealStatus(M *m, int kind, double *reached) {
    IN(STEP | STEP_FAILED | TERMINATED);
    *reached = m->t;
    return OK;
}

int fmi3DoStep(M *m, double t, double h, bool final, bool *event, bool *end, bool *early,
               double *reached) {
    int status = do_step(m, t, h, final);
    *event = *early = false, *end = m->ended, *reached = m->t;
    return status;
}

int fmi2NewDiscreteStates(M *m, struct { int again, end, nominals, values, timed; double next; } *e) {
    bool again = false;
    int status = update(m, &again, &e->next);
    e->again = again, e->end = e->nominals = e->values = 0, e->timed = isfinite(e->next);
    return status;
}

int fmi3UpdateDiscreteStates(M *m, bool *again, bool *end, bool *nominals, bool *values, bool *timed,
                             double *next) {
    int status = update(m, again, next);
    *end = *nominals = *values = false, *timed = isfinite(*next);
    return status;
}

int fmi2CompletedIntegratorStep(M *m, int final, int *event, int *end) {
    int status = complete(m, final);
    *event = 0, *end = m->ended;
    return status;
}

int fmi3CompletedIntegratorStep(M *m, bool final, bool *event, bool *end) {
    int status = complete(m, final);
    *event = false, *end = m->ended;
    return status;
}

/* strict_fmu.py adds one of these for each other function of the two standards. */
#define UNEXPECTED(name) \
    int name(void) { return note(#name, " breaks: it has no place in these runs"), FAILED; }
