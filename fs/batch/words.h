/* The words of `.ctl`, which `begin` in `.batch` takes too. */
#pragma once

#include "txn/txn.h"

enum ending {
    ENDING_NONE,
    ENDING_COMMIT,
    ENDING_ABORT,
};

struct words {
    bool sets_level;
    enum txn_level level;
    bool read_only;
    bool exclusive;
    bool sets_timeout;
    uint32_t timeout_seconds;
    enum ending ending;
};

/* Reads any number of words, on any number of lines. Nothing may follow `commit` or `abort`.
 * Returns 0, or -EINVAL after appending the reason. */
MUST_CHECK int words_parse(struct slice text, struct words *words, struct buffer *reason);

const char *words_level_name(enum txn_level level);
