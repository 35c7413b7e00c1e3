#include "tests/unit/support/sim.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/checksum.h"

static void keep_error(void *context, enum report_level level, const char *message)
{
    struct sim *sim = context;
    pthread_mutex_lock(&sim->mutex);
    if (level == REPORT_ERROR)
        snprintf(sim->last_error, sizeof sim->last_error, "%s", message);
    pthread_mutex_unlock(&sim->mutex);
}

struct sim *sim_new(uint64_t seed)
{
    struct sim *sim = calloc(1, sizeof *sim);
    INVARIANT(sim);
    sim->io = (struct io){.ops = &sim_ops, .root = "store", .reporter = {keep_error, sim}};
    sim->random = seed;
    sim->capacity = 1024 * GIB;
    pthread_mutex_init(&sim->mutex, NULL);
    return sim;
}

struct sim *sim_clone(struct sim *sim, uint64_t seed)
{
    struct sim *clone = sim_new(seed);
    const struct sim_name_table *seen = &sim->names.seen;
    for (const struct sim_name *name = seen->names; name < seen->names + seen->count; name++) {
        struct sim_node *node = sim_names_create(&clone->names, name->path, name->node->is_folder);
        buffer_append_slice(&node->file.bytes, buffer_slice(&name->node->file.bytes));
    }
    sim_names_sync(&clone->names, ".");
    for (size_t i = 0; i < seen->count; i++)
        sim_names_sync(&clone->names, seen->names[i].path);
    return clone;
}

void sim_free(struct sim *sim)
{
    sim_names_free(&sim->names);
    free(sim);
}

void sim_restart(struct sim *sim)
{
    sim->stop_at_change = sim->fail_at_step = 0;
    sim->stopped = sim->sync_failed = false;
}

void sim_power_cycle(struct sim *sim)
{
    sim_names_tear(&sim->names, &sim->random);
    for (size_t i = 0; i < sim->names.seen.count; i++)
        sim_file_tear(&sim->names.seen.names[i].node->file, &sim->random);
    sim_restart(sim);
}

static bool starts_with(const struct sim_name *name, const char *prefix)
{
    return slice_starts_with(slice_text(name->path), slice_text(prefix));
}

void sim_lose_only(struct sim *sim, const char *prefix)
{
    for (size_t i = 0; i < sim->names.seen.count; i++) {
        struct sim_name *name = &sim->names.seen.names[i];
        (starts_with(name, prefix) ? sim_file_revert : sim_file_sync)(&name->node->file);
    }
    sim_restart(sim);
}

struct buffer *sim_bytes(struct sim *sim, const char *path)
{
    struct sim_node *node = sim_names_find(&sim->names, path);
    INVARIANT(node);
    return &node->file.bytes;
}

uint64_t sim_used(struct sim *sim, const char *prefix)
{
    uint64_t used = 0;
    for (size_t i = 0; i < sim->names.seen.count; i++) {
        const struct sim_name *name = &sim->names.seen.names[i];
        if (starts_with(name, prefix))
            used += divide_up(name->node->file.bytes.size, IO_BLOCK) * IO_BLOCK;
    }
    return used;
}

uint64_t sim_digest(struct sim *sim)
{
    uint64_t digest = 0;
    for (size_t i = 0; i < sim->names.seen.count; i++) {
        const struct sim_name *name = &sim->names.seen.names[i];
        digest +=
            checksum(buffer_slice(&name->node->file.bytes), checksum(slice_text(name->path), 0));
    }
    return digest;
}
