/* A disk in memory behind the I/O interface, which loses all that the interface lets a disk lose.
 * The same seed and the same calls give the same outcome.
 *
 * The I/O interface is thread-safe. The rest is for times when no other thread uses it. */
#pragma once

#include <pthread.h>

#include "tests/unit/support/sim_names.h"

struct sim {
    struct io io;
    uint64_t random;
    uint64_t capacity; /* in bytes */
    bool looks_full;   /* to whoever asks, while writes go on as the capacity allows */

    /* Each call and each request is a step. Those that write, sync or name are changes too. */
    uint64_t steps;
    uint64_t changes;
    /* The machine stops amid this change: the whole batch is under way, and nothing of it is
     * durable. Every step fails from then on. */
    uint64_t stop_at_change;
    bool stopped;
    /* This step gives -EIO. A write then leaves any part behind, and a sync loses data. */
    uint64_t fail_at_step;
    bool sync_failed;

    char last_error[512]; /* the last error that was reported */
    bool busy;            /* whether a step is being carried out */
    pthread_mutex_t mutex;
    struct sim_names names;
};

struct sim *sim_new(uint64_t seed);
/* A disk with the same files, all of them durable. */
struct sim *sim_clone(struct sim *sim, uint64_t seed);
void sim_free(struct sim *sim);

/* Starts again after a kill, which loses nothing but leaves unsynced what was unsynced. */
void sim_restart(struct sim *sim);
/* Starts again after a power cut. */
void sim_power_cycle(struct sim *sim);
/* Undoes the unsynced writes of the files whose paths start so, and makes all others durable. */
void sim_lose_only(struct sim *sim, const char *prefix);

/* The bytes of a file, to flip or truncate. */
struct buffer *sim_bytes(struct sim *sim, const char *path);
/* The disk space that the files whose paths start so take. */
uint64_t sim_used(struct sim *sim, const char *prefix);
/* Differs if any name or byte does. */
uint64_t sim_digest(struct sim *sim);

/* sim_io.c */
extern const struct io_ops sim_ops;
