/* The clocks of a store, as types that cannot be mixed up. */
#pragma once

#include "base/common.h"

/* A timestamp as its own engine sees it. Each commit there takes the next one. */
typedef uint64_t engine_time;

/* A timestamp of the hot engine, also called an anchor. Every commit that writes takes the next
 * one, whichever engines it writes, so anchors are the commit order and have no gaps. */
typedef struct {
    engine_time tick;
} hot_time;

typedef struct {
    engine_time tick;
} bulk_time;

/* A place in one log, counted in blocks since the store was created. */
typedef struct {
    uint64_t block;
} log_position;

enum engine_kind {
    ENGINE_HOT,
    ENGINE_BULK,
    ENGINE_COUNT,
};

/* The word that users see, which is also the engine's folder in the store. */
static inline const char *engine_name(enum engine_kind kind)
{
    return kind == ENGINE_HOT ? "hot" : "bulk";
}

/* Says which state a checkpoint holds. */
struct checkpoint_mark {
    hot_time anchor;        /* it holds exactly the commits up to this one */
    engine_time time;       /* the engine's own clock at that point */
    uint64_t serial;        /* no serial number above this had been given out */
    log_position log_start; /* all later commits are logged from here on */
    /* These two expose a neighbouring file that has lost something. */
    engine_time other_time;  /* the other engine's log or checkpoint reaches this time of its own */
    hot_time catalog_anchor; /* the catalog's file is at least this new */
};

/* Whose files these are. The id goes into every checksum, so files of two stores do not mix. */
struct engine_home {
    struct io *io;
    uint64_t store_id;
    enum engine_kind kind;
};
