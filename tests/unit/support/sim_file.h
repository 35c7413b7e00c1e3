/* A simulated file: what reads see, and the changes that a power cut could still undo. */
#pragma once

#include "base/buffer.h"

struct sim_change;

/* A zeroed struct is an empty file. */
struct sim_file {
    struct buffer bytes;
    struct sim_change *unsynced;
    size_t unsynced_count;
    size_t unsynced_capacity;
};

void sim_file_resize(struct sim_file *file, uint64_t size);
void sim_file_write(struct sim_file *file, uint64_t offset, struct slice bytes, bool durably);
void sim_file_sync(struct sim_file *file);
/* Keeps a random part of the unsynced changes: none, all, whole writes or single sectors. */
void sim_file_tear(struct sim_file *file, uint64_t *random);
/* Undoes all unsynced changes. */
void sim_file_revert(struct sim_file *file);
void sim_file_free(struct sim_file *file);
