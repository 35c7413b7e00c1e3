#include "fs/fs.h"

#include <stdlib.h>

#include "fs/control/control.h"
#include "fs/record.h"

#define SWEEP_PAUSE (100 * MILLISECOND)

static int ensure_root(struct manager *manager, bool with_procs)
{
    struct tree tree;
    int error = tree_begin(&tree, manager, TXN_ALONE, TXN_SNAPSHOT);
    if (!error)
        error = tree_ensure_root(&tree, (struct owner){geteuid(), getegid()});
    if (!error && with_procs)
        error = tree_ensure_procs(&tree);
    if (!error)
        error = tree_commit(&tree);
    if (!error)
        error = pipeline_wait(&manager->pipeline, txn_anchor(tree.txn));
    tree_end(&tree);
    return error;
}

int fs_furnish(struct manager *manager)
{
    return ensure_root(manager, true);
}

static void sweep_transactions(void *context)
{
    struct fs *fs = context;
    turnstile_enter(&fs->turnstile);
    views_expire(&fs->views);
    batch_files_sweep(fs);
    turnstile_leave(&fs->turnstile);
    views_prune(&fs->views);
}

static void sweep_records(void *context)
{
    struct fs *fs = context;
    turnstile_enter(&fs->turnstile);
    handle_release_orphans(fs);
    record_sweep(fs);
    turnstile_leave(&fs->turnstile);
}

static void sweep_indexes(void *context)
{
    struct fs *fs = context;
    turnstile_enter(&fs->turnstile);
    indexes_resume(fs);
    turnstile_leave(&fs->turnstile);
}

int fs_init(struct fs *fs, const struct daemon_options *options, struct store *store,
            struct cluster *cluster)
{
    fs->cluster = cluster;
    turnstile_init(&fs->turnstile, cluster);
    fs->options = options;
    fs->store = store;
    fs->manager = store_manager(store);
    fs->owner = (struct owner){geteuid(), getegid()};
    fs->started = clock_wall();
    pthread_mutex_init(&fs->mutex, NULL);
    list_init(&fs->handles);
    list_init(&fs->batches);
    list_init(&fs->loose_nodes);
    changes_waiters_init(&fs->changes);
    views_init(&fs->views, fs);
    fs->outside = view_new(fs, VIEW_OUTSIDE);
    fs->root = fs->outside ? node_get(fs->outside, ROOT_INO, S_IFDIR) : NULL;
    if (!fs->root)
        return -ENOMEM;
    fs->outside->owner = fs->owner.uid;
    fs->root->lookups = 1;
    int error = procs_open(PROC_LIMITS, &fs->procs);
    return error || cluster ? error : ensure_root(fs->manager, !options->read_only);
}

/* Two threads, since the one for records may wait at the gate for a view that has to expire. */
int fs_start_sweeps(struct fs *fs)
{
    int error =
        ticker_start(&fs->transaction_sweeper, "expirer", SWEEP_PAUSE, sweep_transactions, fs);
    if (!error && !fs->options->read_only)
        error = ticker_start(&fs->indexer, "indexer", SWEEP_PAUSE, sweep_indexes, fs);
    return error ? error
                 : ticker_start(&fs->record_sweeper, "drafts", SWEEP_PAUSE, sweep_records, fs);
}

void fs_wind_down(struct fs *fs)
{
    fs->stopping = true;
    ticker_stop(&fs->indexer);
    ticker_stop(&fs->transaction_sweeper);
    ticker_stop(&fs->record_sweeper);
    changes_waiters_stop(&fs->changes);
    while (fs->held_replies > 0)
        usleep(1000);
}

void fs_destroy(struct fs *fs, bool all_closed)
{
    LIST_EACH(struct handle, handle, &fs->handles, link) {
        struct op op;
        op_start(&op, fs, NULL);
        handle_release(&op, handle, all_closed && handle->expects_release);
    }
    LIST_EACH(struct node, node, &fs->loose_nodes, link)
        free(node);
    views_destroy(&fs->views);
    procs_close(fs->procs);
    if (fs->outside)
        view_destroy(fs->outside);
}
