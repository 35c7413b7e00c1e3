/* The answer to a request. It is held back until the commits that it shows are durable, and then
 * sent by the committer thread, so the worker is free for the next request. */
#pragma once

#include "fs/fs.h"

enum reply_kind {
    REPLY_STATUS,
    REPLY_ENTRY,
    REPLY_CREATE,
    REPLY_ATTRIBUTES,
    REPLY_OPEN,
    REPLY_WRITE,
    REPLY_BYTES,
    REPLY_LINK,
    REPLY_SIZE,
    REPLY_LATER, /* the handler has kept the request, and answers by itself */
};

struct reply {
    enum reply_kind kind;
    int error;
    struct fuse_entry_param entry; /* for attributes too */
    struct fuse_file_info file;
    size_t count;
    struct buffer bytes;
    /* As the request began. */
    uint64_t began;
    hot_time acknowledged;

    /* If set, it is told whether the commits became durable, just before the answer goes. */
    void (*settled)(void *context, int error);
    void *context;
};

/* Takes over the reply's bytes. No lock may be held. */
void reply_send(struct fs *fs, fuse_req_t request, struct reply *reply, hot_time anchor);
