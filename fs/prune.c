/* Invalidating the folder's entry would do too, but that waits for a lock which a request may hold.
 * A daemon that is killed during such a wait can never exit. Pruning takes no such lock. It came
 * with Linux 6.18; older kernels refuse the message, and this libfuse has no call for it. */
#include "fs/prune.h"

#include <linux/fuse.h>
#include <sys/uio.h>

#include "fs/fs.h"

enum {
    NOTIFY_PRUNE = 9,
};

struct prune_header {
    struct fuse_out_header message;
    uint32_t count;
    uint32_t padding;
    uint64_t spare;
};

bool prune_view(struct view *view)
{
    struct buffer ids = {0};
    pthread_mutex_lock(&view->mutex);
    /* A folder can go only after its entries, which are mostly younger. */
    for (struct list *link = view->nodes.all.previous; link != &view->nodes.all;
         link = link->previous) {
        uint64_t id = (uintptr_t)CONTAINER_OF(link, struct node, link);
        buffer_append(&ids, &id, sizeof id);
    }
    pthread_mutex_unlock(&view->mutex);

    struct prune_header header = {
        .message = {.len = (uint32_t)(sizeof header + ids.size), .error = NOTIFY_PRUNE},
        .count = (uint32_t)(ids.size / sizeof(uint64_t)),
    };
    struct iovec parts[] = {{&header, sizeof header}, {ids.data, ids.size}};
    bool asked = ids.size && writev(fuse_session_fd(view->fs->session), parts, COUNT_OF(parts)) > 0;
    buffer_free(&ids);
    return asked;
}
