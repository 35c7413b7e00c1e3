/* The pool of idle machines. Calls of one procedure that overlap get a machine each. */
#include "fs/procs/procs.h"

#include <stdlib.h>

#include "fs/procs/machine.h"

#define IDLE_BYTES_MAX (64 * MIB)

struct procs {
    struct proc_limits limits;
    pthread_mutex_t mutex; /* guards the rest */
    struct list idle;      /* the last to be used is the last */
    uint64_t idle_bytes;
    struct proc_counts counts;
};

int procs_open(struct proc_limits limits, struct procs **out)
{
    *out = calloc(1, sizeof **out);
    if (!*out)
        return -ENOMEM;
    (*out)->limits = limits;
    pthread_mutex_init(&(*out)->mutex, NULL);
    list_init(&(*out)->idle);
    return 0;
}

void procs_close(struct procs *procs)
{
    if (!procs)
        return;
    LIST_EACH(struct machine, machine, &procs->idle, link)
        machine_free(machine);
    pthread_mutex_destroy(&procs->mutex);
    free(procs);
}

static void withdraw(struct procs *procs, struct machine *machine)
{
    list_remove(&machine->link);
    procs->idle_bytes -= machine_footprint(machine);
}

static struct machine *take(struct procs *procs, const struct proc_call *call)
{
    struct machine *found = NULL;
    pthread_mutex_lock(&procs->mutex);
    for (struct list *at = procs->idle.previous; !found && at != &procs->idle; at = at->previous) {
        struct machine *machine = CONTAINER_OF(at, struct machine, link);
        if (machine_runs(machine, call))
            found = machine;
    }
    if (found)
        withdraw(procs, found);
    procs->counts.calls++;
    procs->counts.compiles += !found;
    pthread_mutex_unlock(&procs->mutex);
    return found;
}

/* `machine` is NULL if the procedure did not compile. */
static void give_back(struct procs *procs, struct machine *machine, int error)
{
    struct list evicted;
    list_init(&evicted);
    pthread_mutex_lock(&procs->mutex);
    procs->counts.failures += error != 0;
    if (machine) {
        list_append(&procs->idle, &machine->link);
        procs->idle_bytes += machine_footprint(machine);
    }
    while (procs->idle_bytes > IDLE_BYTES_MAX) {
        struct machine *oldest = CONTAINER_OF(procs->idle.next, struct machine, link);
        withdraw(procs, oldest);
        list_append(&evicted, &oldest->link);
    }
    pthread_mutex_unlock(&procs->mutex);
    LIST_EACH(struct machine, old, &evicted, link)
        machine_free(old);
}

int procs_call(struct procs *procs, struct proc_call *call)
{
    struct machine *machine = take(procs, call);
    int error = machine ? 0 : machine_build(&procs->limits, call, &machine);
    if (!error)
        error = machine_run(machine, call);
    give_back(procs, machine, error);
    return error;
}

struct proc_counts procs_counts(struct procs *procs)
{
    pthread_mutex_lock(&procs->mutex);
    struct proc_counts counts = procs->counts;
    pthread_mutex_unlock(&procs->mutex);
    return counts;
}
