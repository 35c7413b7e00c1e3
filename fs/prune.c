/* Invalidating the folder's entry would do too, but that waits for a lock which a request may hold.
 * A daemon that is killed during such a wait can never exit. Pruning takes no such lock. It came
 * with Linux 6.18; older kernels refuse the message, and this libfuse has no call for it. */
#include "fs/prune.h"

#include <linux/fuse.h>
#include <sys/uio.h>

#include "fs/fs.h"

/* A view may be locked for as long as a large commit takes, and the others must not wait. */
#define LOCK_PATIENCE (20 * MILLISECOND)

enum {
    NOTIFY_PRUNE = 9,
};

struct prune_header {
    struct fuse_out_header message;
    uint32_t count;
    uint32_t padding;
    uint64_t spare;
};

/* Frees `ids`. */
static bool ask(struct fs *fs, struct buffer *ids)
{
    struct prune_header header = {
        .message = {.len = (uint32_t)(sizeof header + ids->size), .error = NOTIFY_PRUNE},
        .count = (uint32_t)(ids->size / sizeof(uint64_t)),
    };
    struct iovec parts[] = {{&header, sizeof header}, {ids->data, ids->size}};
    ssize_t sent = ids->size ? writev(fuse_session_fd(fs->session), parts, COUNT_OF(parts)) : 0;
    fs->cannot_prune |= sent < 0 && errno == EINVAL;
    buffer_free(ids);
    return sent > 0;
}

static void add_id(struct buffer *ids, struct list *link)
{
    uint64_t id = (uintptr_t)CONTAINER_OF(link, struct node, link);
    buffer_append(ids, &id, sizeof id);
}

bool prune_view(struct view *view)
{
    struct buffer ids = {0};
    if (view->fs->cannot_prune)
        return false;
    pthread_mutex_lock(&view->mutex);
    /* A folder can go only after its entries, which are mostly younger. */
    for (struct list *link = view->nodes.all.previous; link != &view->nodes.all;
         link = link->previous)
        add_id(&ids, link);
    pthread_mutex_unlock(&view->mutex);
    return ask(view->fs, &ids);
}

/* Those that it names go to the back, so that the ones in use do not stand in the way next time. */
void prune_excess(struct view *view, size_t total)
{
    struct buffer ids = {0};
    struct timespec now = clock_wall();
    uint64_t deadline = (uint64_t)now.tv_nsec + LOCK_PATIENCE;
    struct timespec until = {now.tv_sec + (time_t)(deadline / SECOND), (long)(deadline % SECOND)};
    if (pthread_mutex_timedlock(&view->mutex, &until))
        return;
    for (size_t left = divide_up(view->nodes.count * (total - NODES_KEPT), total); left > 0;
         left--) {
        struct list *oldest = view->nodes.all.next;
        add_id(&ids, oldest);
        list_remove(oldest);
        list_append(&view->nodes.all, oldest);
    }
    pthread_mutex_unlock(&view->mutex);
    ask(view->fs, &ids);
}
