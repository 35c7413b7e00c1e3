/* `.stats`: a line of `name value` for each counter. */
#include <inttypes.h>

#include "fs/control/text_file.h"

static void add_counter(void *context, const char *name, uint64_t value)
{
    buffer_printf(context, "%s %" PRIu64 "\n", name, value);
}

static int render_stats(struct op *op, UNUSED struct node *node, struct buffer *text)
{
    struct fs *fs = op->fs;
    struct open_batches batches = batch_files_sweep(fs);
    uint64_t oldest = min_u64(batches.oldest, views_oldest(&fs->views)), now = clock_steady();
    uint64_t ended = fs->views.ended;
    add_counter(text, "pid", (uint64_t)getpid());
    add_counter(text, "txns.open", fs->views.begun - ended + batches.count);
    add_counter(text, "txns.oldest_ms", (now - min_u64(oldest, now)) / MILLISECOND);
    add_counter(text, "nodes", fs->node_count);
    struct proc_counts procs = procs_counts(fs->procs);
    add_counter(text, "procs.calls", procs.calls);
    add_counter(text, "procs.failures", procs.failures);
    add_counter(text, "procs.compiles", procs.compiles);
    if (fs->cluster) {
        buffer_printf(text, "role %s\n", cluster_is_primary(fs->cluster) ? "primary" : "replica");
        cluster_count(fs->cluster, add_counter, text);
    }
    store_count(fs->store, add_counter, text);
    latency_count(&fs->latency, add_counter, text);
    return 0;
}

static int open_stats(struct op *op, struct node *node, int flags)
{
    static const struct text_kind kind = {.render = render_stats};
    return text_file_open(op, node, flags, &kind);
}

const struct control control_stats = {CONTROL_STATS, S_IFREG | 0444, .stays = true,
                                      .open = open_stats};
