/* The replies of a `.batch` handle, from when they are made until they are read. */
#include "fs/batch/batch_state.h"

void replies_count(struct replies *replies)
{
    replies->unsettled++;
    replies->marked++;
}

void replies_add_ok(struct batch *batch)
{
    if (batch->options.keeps_replies)
        buffer_append_text(&batch->replies.bytes, "ok\n");
    replies_count(&batch->replies);
}

static const char *reason_for(struct batch *batch, int error)
{
    if (error == -EROFS && batch->options.manager->is_replica)
        return "this mount is not the cluster's primary; see 'tandemfs cluster status'";
    return batch->reason.size ? buffer_text(&batch->reason) : error_text(error);
}

void replies_add_error(struct batch *batch, int error)
{
    if (batch->options.keeps_replies)
        buffer_printf(&batch->replies.bytes, "error %s %s\n", strerrorname_np(-error),
                      reason_for(batch, error));
    replies_count(&batch->replies);
}

void replies_mark(struct replies *replies)
{
    replies->mark = replies->bytes.size;
    replies->marked = 0;
    replies->seen = false;
}

void replies_rewind(struct replies *replies)
{
    replies->bytes.size = replies->mark;
    replies->released = min_u64(replies->released, replies->mark);
    replies->unsettled -= min_u64(replies->unsettled, replies->marked);
    replies->marked = 0;
}

void batch_settle(struct batch *batch, int error)
{
    struct replies *replies = &batch->replies;
    if (error) {
        bool is_in_doubt = error == -ETIMEDOUT;
        batch_interrupt(batch, is_in_doubt ? "etcd has stopped answering" : "the store has failed");
        batch->anchor = manager_durable(batch->options.manager);
        replies->bytes.size = replies->released;
        buffer_reset(&batch->reason);
        buffer_append_text(&batch->reason,
                           is_in_doubt ? "etcd did not answer; this may or may not take effect"
                                       : "the store failed before this was durable");
        for (size_t count = replies->unsettled; count > 0; count--)
            replies_add_error(batch, error);
    }
    replies->released = replies->bytes.size;
    replies->unsettled = 0;
}

struct slice batch_read(struct batch *batch, size_t size)
{
    struct replies *replies = &batch->replies;
    struct slice rest = slice_skip(buffer_slice(&replies->bytes), replies->taken);
    rest.size = min_u64(size, replies->released - replies->taken);
    replies->taken += rest.size;
    replies->seen |= replies->taken > replies->mark;
    return rest;
}

int replies_charge(struct batch *batch)
{
    struct replies *replies = &batch->replies;
    uint64_t wanted = replies->bytes.size / MIB * MIB;
    if (wanted <= replies->charged)
        return 0;
    int error = manager_charge(batch->options.manager, wanted - replies->charged);
    if (!error)
        replies->charged = wanted;
    return error;
}

void replies_compact(struct batch *batch)
{
    struct replies *replies = &batch->replies;
    if (replies->taken < replies->bytes.size / 2)
        return;
    buffer_consume(&replies->bytes, replies->taken);
    replies->released -= replies->taken;
    replies->mark -= min_u64(replies->mark, replies->taken);
    replies->taken = 0;
    if (replies->bytes.size > 0)
        return;
    buffer_reset(&replies->bytes);
    if (replies->charged)
        manager_refund(batch->options.manager, replies->charged);
    replies->charged = 0;
}
