/* The hot engine by itself, with numbered keys, for tests that choose its horizon. */
#pragma once

#include "engines/hot/hot.h"
#include "tests/unit/support/sim.h"
#include "tests/unit/support/test.h"

struct hot_rig {
    struct sim *sim;
    struct engine *engine;
    struct buffer changes; /* of the next commit */
};

struct rig_key {
    uint8_t bytes[ORDERED_MAX];
};

/* Keys ascend with their numbers. */
struct slice rig_key(struct rig_key *key, uint64_t number);
uint64_t rig_number(struct slice key);

void rig_start(struct hot_rig *rig);
void rig_free(struct hot_rig *rig);
/* Saves the state that checkpoint_begin() fixed, and returns the size of the file. */
uint64_t rig_save(struct hot_rig *rig, engine_time time);
/* Replaces the engine by one that is loaded from the saved state. */
MUST_CHECK int rig_reload(struct hot_rig *rig);

/* Adds to the next commit, in ascending order. A value is `stamp` and padding; stamp 0 deletes. */
void rig_write(struct hot_rig *rig, uint64_t number, uint64_t stamp, size_t padding);
MUST_CHECK int rig_commit(struct hot_rig *rig);

/* Any thread may call these. */
engine_time rig_now(const struct hot_rig *rig);
/* The stamp, or 0 for none. */
uint64_t rig_read(const struct hot_rig *rig, engine_time time, uint64_t number);
uint64_t rig_counter(const struct hot_rig *rig, const char *name);
