/* What the fuzz targets share. A target breaks an INVARIANT when it finds something. */
#pragma once

#include "check/check.h"
#include "engines/checkpoint_file.h"
#include "recovery/store.h"

enum {
    SAMPLE_STORE_ID = 0x5eed,
    SAMPLE_SEGMENT_BLOCKS = 4,
    SAMPLE_PLACES = 8, /* its pages lie in the first so many */
    PAGE_FRONT_BYTES = 112,
    /* In the first byte of an input that becomes a store. */
    FLAG_BULK = 1,    /* it concerns the bulk engine, not the hot one */
    FLAG_SALVAGE = 2, /* which is slow */
    FLAG_RAW = 4,     /* leave some checksums or headers to the input */
};

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* A small store with both checkpoints and later commits in both logs, made at the first call. */
struct io *harness_sample(void);
/* An overlay on `base`, to be closed with overlay_close(). */
struct io *harness_overlay(struct io *base);
struct store *harness_open(struct io *io);
struct checkpoint_mark harness_mark(enum engine_kind kind);

static inline struct engine_home harness_home(struct io *io, enum engine_kind kind)
{
    return (struct engine_home){io, SAMPLE_STORE_ID, kind};
}

/* The store must pass `tandemfs check`. */
void harness_expect_sound(struct io *io);

/* Uses a store of any contents as a check, a salvage and a mount would. One that passes the check
 * must mount, and stay sound when it is written. What a salvage makes must be sound. */
void harness_exercise(struct io *io, uint8_t flags);
