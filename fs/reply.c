#include "fs/reply.h"

#include <stdlib.h>

#include "fs/handle.h"

struct held_reply {
    struct pipeline_waiter waiter;
    struct fs *fs;
    fuse_req_t request;
    struct reply reply;
};

static void send_result(fuse_req_t request, struct reply *reply)
{
    switch (reply->kind) {
    case REPLY_STATUS:
        fuse_reply_err(request, 0);
        break;
    case REPLY_ENTRY:
        fuse_reply_entry(request, &reply->entry);
        break;
    case REPLY_CREATE:
        fuse_reply_create(request, &reply->entry, &reply->file);
        break;
    case REPLY_ATTRIBUTES:
        fuse_reply_attr(request, &reply->entry.attr, reply->entry.attr_timeout);
        break;
    case REPLY_OPEN:
        fuse_reply_open(request, &reply->file);
        break;
    case REPLY_WRITE:
        fuse_reply_write(request, reply->count);
        break;
    case REPLY_BYTES:
        fuse_reply_buf(request, (const char *)reply->bytes.data, reply->bytes.size);
        break;
    case REPLY_LINK:
        fuse_reply_readlink(request, buffer_text(&reply->bytes));
        break;
    case REPLY_SIZE:
        fuse_reply_xattr(request, reply->count);
        break;
    case REPLY_LATER:
        break;
    }
}

static void send_now(struct fs *fs, fuse_req_t request, struct reply *reply, int sync_error)
{
    if (reply->settled)
        reply->settled(reply->context, sync_error);
    int error = sync_error     ? sync_error
                : reply->error ? reply->error
                               : buffer_status(&reply->bytes);
    if (error && !reply->error && (reply->kind == REPLY_OPEN || reply->kind == REPLY_CREATE)) {
        handle_of(reply->file.fh)->is_orphan = true;
        fs->orphans++;
    }
    if (error)
        fuse_reply_err(request, -error);
    else
        send_result(request, reply);
    buffer_free(&reply->bytes);
}

static void send_held(struct pipeline_waiter *waiter, int error)
{
    struct held_reply *held = CONTAINER_OF(waiter, struct held_reply, waiter);
    struct fs *fs = held->fs;
    latency_add(&fs->latency, clock_steady() - held->reply.began);
    send_now(fs, held->request, &held->reply, error);
    free(held);
    fs->held_replies--;
}

void reply_send(struct fs *fs, fuse_req_t request, struct reply *reply, hot_time anchor)
{
    struct pipeline *pipeline = &fs->manager->pipeline;
    struct held_reply *held = anchor.tick > pipeline->acknowledged ? malloc(sizeof *held) : NULL;
    if (!held) {
        int error = pipeline_wait_acknowledged(pipeline, anchor);
        if (anchor.tick > reply->acknowledged.tick)
            latency_add(&fs->latency, clock_steady() - reply->began);
        send_now(fs, request, reply, error);
        return;
    }
    *held = (struct held_reply){{.anchor = anchor, .done = send_held}, fs, request, *reply};
    fs->held_replies++;
    pipeline_notify(pipeline, &held->waiter);
}
