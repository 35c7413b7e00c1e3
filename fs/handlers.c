#include "fs/handlers.h"

#include <poll.h>
#include <stdlib.h>
#include <sys/statvfs.h>

#include "fs/attributes.h"
#include "fs/control/control.h"
#include "fs/listing.h"
#include "fs/names.h"
#include "fs/tree/xattrs.h"
#include "fs/workers.h"

static struct node *start(struct op *op, fuse_req_t request, fuse_ino_t id)
{
    op_start(op, fuse_req_userdata(request), request);
    return op_node(op, id);
}

static struct handle *start_handle(struct op *op, fuse_req_t request,
                                   const struct fuse_file_info *info)
{
    op_start(op, fuse_req_userdata(request), request);
    return handle_of(info->fh);
}

static void on_init(UNUSED void *context, struct fuse_conn_info *connection)
{
    enum {
        BACKGROUND_MAX = 65535, /* so that a RELEASE never queues behind later requests */
    };
    connection->want &= ~(FUSE_CAP_ASYNC_DIO | FUSE_CAP_HANDLE_KILLPRIV);
    connection->max_background = BACKGROUND_MAX;
}

/* Whether names there can be neither made nor removed. */
static bool is_reserved(const struct node *parent, const char *name)
{
    return parent->control || control_reserves(parent, name);
}

static void on_lookup(fuse_req_t request, fuse_ino_t id, const char *name)
{
    struct op op;
    struct node *parent = start(&op, request, id);
    bool is_control = control_reserves(parent, name) && strcmp(name, PROCS_TABLE) != 0;
    op_finish(&op, parent->control ? parent->control->lookup(&op, parent, name)
                   : is_control    ? control_lookup(&op, parent->view, name)
                                   : names_lookup(&op, parent, name));
}

static void forget(struct op *op, fuse_ino_t id, uint64_t count)
{
    struct node *node = op_node(op, id);
    if (node->loose) {
        pthread_mutex_lock(&op->fs->mutex);
        list_remove(&node->link);
        pthread_mutex_unlock(&op->fs->mutex);
        free(node);
    } else if (id != FUSE_ROOT_ID) {
        op_lock(op, node->view);
        node->lookups -= count;
        node_tidy(node);
        op_release(op);
    }
}

static void on_forget(fuse_req_t request, fuse_ino_t id, uint64_t count)
{
    struct op op;
    start(&op, request, id);
    forget(&op, id, count);
    fuse_reply_none(request);
}

static struct record_handle *record_handle_in(const struct node *node,
                                              const struct fuse_file_info *info)
{
    return info && S_ISREG(node->type) ? record_handle_of(handle_of(info->fh)) : NULL;
}

static int get_status(struct op *op, struct node *node, const struct fuse_file_info *info,
                      struct stat *status)
{
    return node->control ? control_describe(op, node, status)
                         : attributes_get(op, node, record_handle_in(node, info), status);
}

static int reply_status(struct op *op, struct node *node, const struct fuse_file_info *info)
{
    struct stat status;
    int error = get_status(op, node, info, &status);
    if (!error)
        op_reply_attributes(op, node, &status);
    return error;
}

static void on_getattr(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info)
{
    struct op op;
    struct node *node = start(&op, request, id);
    op_finish(&op, reply_status(&op, node, info));
}

/* Tools truncate and touch what they write to, so control files let that pass. */
static void on_setattr(fuse_req_t request, fuse_ino_t id, struct stat *values, int fields,
                       struct fuse_file_info *info)
{
    struct op op;
    struct node *node = start(&op, request, id);
    if (!node->control)
        op_finish(&op, attributes_set(&op, node, record_handle_in(node, info), values, fields));
    else if (fields & (FUSE_SET_ATTR_MODE | FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID))
        op_finish(&op, -EPERM);
    else
        op_finish(&op, reply_status(&op, node, NULL));
}

/* Sent only where the kernel checks no permissions itself. */
static void on_access(fuse_req_t request, fuse_ino_t id, int wanted)
{
    struct op op;
    struct node *node = start(&op, request, id);
    struct stat status;
    int error = get_status(&op, node, NULL, &status);
    op_finish(&op, error ? error : op_check_access(&op, &status, wanted));
}

static void on_readlink(fuse_req_t request, fuse_ino_t id)
{
    struct op op;
    struct node *node = start(&op, request, id);
    op_finish(&op, node->control ? node->control->read_link(&op, node)
                                 : attributes_read_link(&op, node));
}

static void on_mknod(fuse_req_t request, fuse_ino_t id, const char *name, mode_t mode,
                     UNUSED dev_t device)
{
    struct op op;
    struct node *parent = start(&op, request, id);
    op_finish(&op, is_reserved(parent, name) || !S_ISREG(mode)
                       ? -EPERM
                       : names_make(&op, parent, name, mode, NULL));
}

static void on_mkdir(fuse_req_t request, fuse_ino_t id, const char *name, mode_t mode)
{
    struct op op;
    struct node *parent = start(&op, request, id);
    if (parent->control && parent->control->make_folder)
        op_finish(&op, parent->control->make_folder(&op, name));
    else
        op_finish(&op, is_reserved(parent, name)
                           ? -EPERM
                           : names_make(&op, parent, name, S_IFDIR | mode, NULL));
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t id, const char *name)
{
    struct op op;
    struct node *parent = start(&op, request, id);
    op_finish(&op, is_reserved(parent, name)
                       ? -EPERM
                       : names_make(&op, parent, name, S_IFLNK | 0777, target));
}

static void on_link(fuse_req_t request, UNUSED fuse_ino_t id, UNUSED fuse_ino_t parent,
                    UNUSED const char *name)
{
    fuse_reply_err(request, EPERM);
}

static void on_unlink(fuse_req_t request, fuse_ino_t id, const char *name)
{
    struct op op;
    struct node *parent = start(&op, request, id);
    op_finish(&op, is_reserved(parent, name) ? -EPERM : names_remove(&op, parent, name, false));
}

static void on_rmdir(fuse_req_t request, fuse_ino_t id, const char *name)
{
    struct op op;
    struct node *parent = start(&op, request, id);
    if (parent->control && parent->control->remove_folder)
        op_finish(&op, parent->control->remove_folder(&op, name));
    else
        op_finish(&op, is_reserved(parent, name) ? -EPERM : names_remove(&op, parent, name, true));
}

static void on_rename(fuse_req_t request, fuse_ino_t id, const char *name, fuse_ino_t new_id,
                      const char *new_name, unsigned flags)
{
    struct op op;
    struct node *parent = start(&op, request, id), *new_parent = op_node(&op, new_id);
    if (is_reserved(parent, name) || is_reserved(new_parent, new_name))
        op_finish(&op, -EPERM);
    else if (parent->view != new_parent->view)
        op_finish(&op, -EXDEV);
    else
        op_finish(&op, names_rename(&op, parent, name, new_parent, new_name, flags));
}

static void on_open(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info)
{
    struct op op;
    struct node *node = start(&op, request, id);
    op_finish(&op, node->control ? node->control->open(&op, node, info->flags)
                                 : names_open(&op, node, info->flags));
}

static void on_create(fuse_req_t request, fuse_ino_t id, const char *name, mode_t mode,
                      struct fuse_file_info *info)
{
    struct op op;
    struct node *parent = start(&op, request, id);
    op_finish(&op, is_reserved(parent, name) ? -EPERM
                                             : names_create(&op, parent, name, mode, info->flags));
}

static void on_read(fuse_req_t request, UNUSED fuse_ino_t id, size_t size, off_t offset,
                    struct fuse_file_info *info)
{
    struct op op;
    struct handle *handle = start_handle(&op, request, info);
    op.reply.kind = REPLY_BYTES;
    op.open_flags = info->flags;
    op_finish(&op, handle->kind->read(&op, handle, (uint64_t)offset, size));
}

static void on_write(fuse_req_t request, UNUSED fuse_ino_t id, const char *bytes, size_t size,
                     off_t offset, struct fuse_file_info *info)
{
    struct op op;
    struct handle *handle = start_handle(&op, request, info);
    op.reply.kind = REPLY_WRITE;
    op.reply.count = size;
    op_finish(&op, handle->kind->write(&op, handle, info, (uint64_t)offset, slice_of(bytes, size)));
}

static void on_flush(fuse_req_t request, UNUSED fuse_ino_t id, struct fuse_file_info *info)
{
    struct op op;
    struct handle *handle = start_handle(&op, request, info);
    op_finish(&op, handle->kind->flush ? handle->kind->flush(&op, handle) : 0);
}

static void on_fsync(fuse_req_t request, UNUSED fuse_ino_t id, UNUSED int data_only,
                     struct fuse_file_info *info)
{
    struct op op;
    struct handle *handle = start_handle(&op, request, info);
    int error = handle->kind->sync ? handle->kind->sync(&op, handle) : 0;
    struct pipeline *pipeline = &op.fs->manager->pipeline;
    if (!error && pipeline->delay) {
        op_release(&op);
        workers_expect_wait();
        error = pipeline_wait(pipeline, (hot_time){pipeline->visible});
    }
    op_finish(&op, error);
}

/* A file that never blocks is always ready. ENOSYS would say that of all files in the mount. */
static void on_poll(fuse_req_t request, UNUSED fuse_ino_t id, struct fuse_file_info *info,
                    struct fuse_pollhandle *poll)
{
    struct op op;
    struct handle *handle = start_handle(&op, request, info);
    unsigned events = POLLIN | POLLRDNORM | POLLOUT | POLLWRNORM;
    if (handle->kind->poll)
        events = handle->kind->poll(&op, handle, poll);
    else if (poll)
        fuse_pollhandle_destroy(poll);
    fuse_reply_poll(request, events);
}

static void on_release(fuse_req_t request, UNUSED fuse_ino_t id, struct fuse_file_info *info)
{
    struct op op;
    handle_release(&op, start_handle(&op, request, info), true);
    op_finish(&op, 0);
}

static void on_opendir(fuse_req_t request, fuse_ino_t id, UNUSED struct fuse_file_info *info)
{
    struct op op;
    struct node *node = start(&op, request, id);
    op_finish(&op, listing_open(&op, node));
}

static void on_readdir(fuse_req_t request, UNUSED fuse_ino_t id, size_t size, off_t offset,
                       struct fuse_file_info *info)
{
    struct op op;
    struct handle *handle = start_handle(&op, request, info);
    op_finish(&op, listing_read(&op, handle, (uint64_t)offset, size, false));
}

static void on_readdirplus(fuse_req_t request, UNUSED fuse_ino_t id, size_t size, off_t offset,
                           struct fuse_file_info *info)
{
    struct op op;
    struct handle *handle = start_handle(&op, request, info);
    op_finish(&op, listing_read(&op, handle, (uint64_t)offset, size, true));
}

static void on_statfs(fuse_req_t request, fuse_ino_t id)
{
    struct op op;
    struct statvfs space;
    struct node *node = start(&op, request, id);
    int error = attributes_of_space(&op, node, &space);
    op_release(&op);
    if (error)
        fuse_reply_err(request, -error);
    else
        fuse_reply_statfs(request, &space);
}

static void on_getxattr(fuse_req_t request, fuse_ino_t id, const char *name, size_t size)
{
    struct op op;
    struct node *node = start(&op, request, id);
    if (name && (node->control || !xattrs_supported(name)))
        op_finish(&op, strncmp(name, "system.", strlen("system.")) == 0 ? -EOPNOTSUPP : -ENODATA);
    else
        op_finish(&op,
                  node->control ? -EOPNOTSUPP : attributes_get_extended(&op, node, name, size));
}

static void on_listxattr(fuse_req_t request, fuse_ino_t id, size_t size)
{
    on_getxattr(request, id, NULL, size);
}

static void change_xattr(fuse_req_t request, fuse_ino_t id, const char *name,
                         const struct slice *value, int flags)
{
    struct op op;
    struct node *node = start(&op, request, id);
    op_finish(&op, node->control || !xattrs_supported(name)
                       ? -EOPNOTSUPP
                       : attributes_set_extended(&op, node, name, value, flags));
}

static void on_setxattr(fuse_req_t request, fuse_ino_t id, const char *name, const char *value,
                        size_t size, int flags)
{
    change_xattr(request, id, name, &(struct slice){(const uint8_t *)value, size}, flags);
}

static void on_removexattr(fuse_req_t request, fuse_ino_t id, const char *name)
{
    change_xattr(request, id, name, NULL, 0);
}

/* The kernel's own way would stop at the size that it has cached, which a replacement changes under
 * a reader. With this error tools read and write instead. */
static void on_copy_file_range(fuse_req_t request, UNUSED fuse_ino_t from, UNUSED off_t from_offset,
                               UNUSED struct fuse_file_info *from_info, UNUSED fuse_ino_t to,
                               UNUSED off_t to_offset, UNUSED struct fuse_file_info *to_info,
                               UNUSED size_t size, UNUSED int flags)
{
    fuse_reply_err(request, EINVAL);
}

/* Locks are left to the kernel. What is missing here gives the error for "not supported". */
const struct fuse_lowlevel_ops handlers = {
    .init = on_init,
    .lookup = on_lookup,
    .forget = on_forget,
    .getattr = on_getattr,
    .setattr = on_setattr,
    .access = on_access,
    .readlink = on_readlink,
    .mknod = on_mknod,
    .mkdir = on_mkdir,
    .symlink = on_symlink,
    .link = on_link,
    .unlink = on_unlink,
    .rmdir = on_rmdir,
    .rename = on_rename,
    .open = on_open,
    .create = on_create,
    .read = on_read,
    .write = on_write,
    .flush = on_flush,
    .fsync = on_fsync,
    .poll = on_poll,
    .release = on_release,
    .opendir = on_opendir,
    .readdir = on_readdir,
    .readdirplus = on_readdirplus,
    .fsyncdir = on_fsync,
    .releasedir = on_release,
    .statfs = on_statfs,
    .getxattr = on_getxattr,
    .listxattr = on_listxattr,
    .setxattr = on_setxattr,
    .removexattr = on_removexattr,
    .copy_file_range = on_copy_file_range,
};
