#include "fs/upheaval.h"

#include <stdlib.h>
#include <unistd.h>

#include "fs/record.h"

const char *upheaval_reason(enum upheaval upheaval)
{
    return upheaval == UPHEAVAL_STEP_DOWN ? "this mount is no longer the cluster's primary"
                                          : "this mount has had to catch up with its cluster";
}

/* A shell would not hear that its close had failed, so open files get a moment to commit. */
static bool wind_up(void *context)
{
    struct fs *fs = context;
    fs->winding_up = true;
    if (pthread_mutex_trylock(&fs->outside->mutex))
        return false;
    bool is_done = fs->order.expected == 0;
    LIST_EACH(struct node, node, &fs->outside->nodes.open, open_link) {
        if (node->file->state == FILE_DETACHED)
            continue;
        if (node->file->commit_by)
            node->file->commit_by = clock_steady();
        is_done &= !file_has_changes(node->file);
        LIST_EACH(struct record_handle, handle, &node->handles, link)
            is_done &= !handle->replacing;
    }
    pthread_mutex_unlock(&fs->outside->mutex);
    return is_done;
}

/* No open transaction will go on, so none may hold back the requests that wait at the gate. */
static void bring_to_rest(struct fs *fs)
{
    turnstile_shut(&fs->turnstile);
    while (fs->turnstile.inside || fs->held_replies) {
        gate_open(&fs->manager->gate);
        usleep(1000);
    }
}

/* The list needs no lock, with every request and sweep shut out. */
static void tell_handles(struct fs *fs, enum upheaval upheaval)
{
    LIST_EACH(struct handle, handle, &fs->handles, link) {
        if (handle->kind->survive)
            handle->kind->survive(fs, handle, upheaval);
    }
}

static void end_work(struct fs *fs, enum upheaval upheaval)
{
    bring_to_rest(fs);
    views_fail_all(&fs->views, upheaval_reason(upheaval));
    tell_handles(fs, upheaval);
}

static void step_down(void *context, uint64_t serial)
{
    struct fs *fs = context;
    end_work(fs, UPHEAVAL_STEP_DOWN);
    pthread_mutex_lock(&fs->outside->mutex);
    node_table_roll_back(&fs->outside->nodes, manager_durable(fs->manager), serial);
    pthread_mutex_unlock(&fs->outside->mutex);
    fs->order.commit = 0;
    fs->winding_up = false;
    turnstile_open(&fs->turnstile);
}

/* Without a store nothing can be closed in order. Its files are as after a crash. */
static void replace_store(void *context, int (*replace)(void *argument), void *argument)
{
    struct fs *fs = context;
    end_work(fs, UPHEAVAL_STORE_GOES);
    int error = replace(argument);
    if (error) {
        report(&fs->options->reporter, REPORT_ERROR,
               "cannot open the store %s again (%s); mend the cause, then mount it again",
               fs->options->store, error_text(error));
        fuse_session_unmount(fs->session);
        _exit(EXIT_FAILURE);
    }
    fs->indexes_settled = 0;
    tell_handles(fs, UPHEAVAL_STORE_BACK);
    turnstile_open(&fs->turnstile);
}

struct cluster_host upheaval_host(struct fs *fs)
{
    return (struct cluster_host){wind_up, step_down, replace_store, fs};
}
