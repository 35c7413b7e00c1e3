#include "fs/listing.h"

#include <linux/fuse.h>
#include <stdlib.h>

#include "base/array.h"
#include "fs/control/control.h"
#include "fs/names.h"
#include "fs/prune.h"
#include "fs/record.h"

enum {
    DOT_ENTRIES = 2,
    BATCH_BYTES_MAX = 32 * 1024, /* of a reply, which bounds what a listing keeps */
};

struct listed {
    uint64_t ino;
    mode_t type;
    uint32_t name_at; /* in `names` */
    uint32_t position_at;
    uint32_t position_size;
};

/* An entry's offset is its position, counting `.` and `..`. The kernel may use only part of a
 * batch and ask for the rest again, so the names of the last one are kept. It serialises the reads
 * of one handle. */
struct listing {
    struct handle handle;
    struct node *node;
    uint64_t start; /* the position of the batch's first entry */
    /* Of the entry before that one: the name, or where it is in an order of the folder's own. It is
     * empty at the top. */
    uint8_t before[POSITION_MAX];
    size_t before_size;
    struct listed *batch;
    size_t count;
    size_t capacity;
    struct buffer names; /* each with a NUL */
};

/* One request's walk. */
struct walk {
    struct op *op;
    struct listing *listing;
    uint64_t skip; /* entries to pass over, after a seek to where no batch was */
    size_t room;
    bool plus;
    bool full;
    struct node **fresh; /* records that no commit has yet, in order, to be merged in */
    size_t fresh_count;
    size_t next_fresh;
};

static void release_listing(UNUSED struct op *op, struct handle *handle, UNUSED bool closed)
{
    struct listing *listing = CONTAINER_OF(handle, struct listing, handle);
    free(listing->batch);
    buffer_free(&listing->names);
    free(listing);
}

int listing_open(struct op *op, struct node *node)
{
    static const struct handle_kind kind = {.release = release_listing};
    struct listing *listing = calloc(1, sizeof *listing);
    if (!listing)
        return -ENOMEM;
    listing->node = node;
    handle_open(op, &listing->handle, &kind);
    op->reply.file.direct_io = op->reply.file.noflush = false;
    return 0;
}

static void set_before(struct listing *listing, struct slice position)
{
    INVARIANT(position.size <= POSITION_MAX);
    listing->before_size = slice_copy(listing->before, position) - listing->before;
}

static const char *name_of(const struct listing *listing, const struct listed *listed)
{
    return (const char *)listing->names.data + listed->name_at;
}

static int take(struct walk *walk, struct slice name, mode_t type, uint64_t ino,
                struct slice position)
{
    struct listing *listing = walk->listing;
    size_t size = FUSE_DIRENT_ALIGN((walk->plus ? FUSE_NAME_OFFSET_DIRENTPLUS : FUSE_NAME_OFFSET) +
                                    name.size);
    walk->full = size > walk->room;
    if (walk->full)
        return VISIT_STOP;
    int error = ARRAY_RESERVE(listing->batch, listing->capacity, listing->count + 1);
    uint32_t name_at = (uint32_t)listing->names.size;
    size_t apart = position.data == name.data ? 0 : name.size + 1;
    size_t room = max_u64(name.size + 1, apart + position.size);
    uint8_t *copy = error ? NULL : buffer_extend(&listing->names, room);
    if (!copy)
        return -ENOMEM;
    *slice_copy(copy, name) = 0;
    if (apart)
        slice_copy(copy + apart, position);
    listing->batch[listing->count++] =
        (struct listed){ino, type, name_at, (uint32_t)(name_at + apart), (uint32_t)position.size};
    walk->room -= size;
    return 0;
}

static int offer_at(void *context, struct slice name, mode_t type, uint64_t ino,
                    struct slice position)
{
    struct walk *walk = context;
    struct listing *listing = walk->listing;
    if (slice_compare(position, slice_of(listing->before, listing->before_size)) <= 0)
        return 0;
    if (walk->skip == 0)
        return take(walk, name, type, ino, position);
    walk->skip--;
    set_before(listing, position);
    return 0;
}

static int offer(void *context, struct slice name, mode_t type, uint64_t ino)
{
    return offer_at(context, name, type, ino, name);
}

static int offer_data(struct walk *walk, struct slice name, mode_t type, uint64_t ino)
{
    return offer(walk, name, type, view_public_ino(walk->op->view, ino));
}

/* A NULL `name` offers all that are left. */
static int offer_fresh_up_to(struct walk *walk, const struct slice *name, bool *taken)
{
    int status = 0;
    while (!status && walk->next_fresh < walk->fresh_count) {
        const struct node *node = walk->fresh[walk->next_fresh];
        int order = name ? slice_compare(node_place(node).name, *name) : -1;
        if (order > 0)
            break;
        walk->next_fresh++;
        *taken |= order == 0;
        status = offer_data(walk, node_place(node).name, S_IFREG, node->ino);
    }
    return status;
}

static int offer_stored(void *context, struct slice name, mode_t type, uint64_t ino)
{
    bool taken = false;
    int status = offer_fresh_up_to(context, &name, &taken);
    return status || taken ? status : offer_data(context, name, type, ino);
}

static int compare_nodes(const void *a, const void *b)
{
    return slice_compare(node_place(*(struct node *const *)a).name,
                         node_place(*(struct node *const *)b).name);
}

/* Those that have committed are in the tree, once that is new enough. */
static int gather_fresh(struct walk *walk, struct folder folder)
{
    size_t capacity = 0;
    int error = 0;
    LIST_EACH(struct node, node, &walk->op->view->nodes.fresh, fresh_link) {
        if (error < 0 || node->folder.ino != folder.ino)
            continue;
        if (!node_is_unborn(node))
            error = op_catch_up(walk->op, node->anchor);
        else if (!(error = ARRAY_RESERVE(walk->fresh, capacity, walk->fresh_count + 1)))
            walk->fresh[walk->fresh_count++] = node;
    }
    if (walk->fresh_count)
        qsort(walk->fresh, walk->fresh_count, sizeof(void *), compare_nodes);
    return error < 0 ? error : 0;
}

static int list_data(struct walk *walk, struct node *node, struct slice from)
{
    struct op *op = walk->op;
    int error = op_read(op, node->view);
    /* A view that has ended is empty, but a listing that it cut short must not pass for whole. */
    if (error == -ECANCELED && node->ino == ROOT_INO && from.size == 0)
        return 0;
    if (!error)
        error = op_catch_up(op, node->anchor);
    if (error >= 0)
        error = gather_fresh(walk, node_as_folder(node));
    if (!error)
        error = tree_list(op->tree, node_as_folder(node), from, FORWARD, offer_stored, walk);
    bool taken = false;
    if (!error && !walk->full)
        error = visit_result(offer_fresh_up_to(walk, NULL, &taken));
    free(walk->fresh);
    return error;
}

static void seek(struct walk *walk, uint64_t offset)
{
    struct listing *listing = walk->listing;
    if (offset <= DOT_ENTRIES || offset < listing->start ||
        offset > listing->start + listing->count) {
        listing->before_size = 0;
        walk->skip = max_u64(offset, DOT_ENTRIES) - DOT_ENTRIES;
    } else if (offset > listing->start) {
        const struct listed *last = &listing->batch[offset - listing->start - 1];
        set_before(listing, slice_of(listing->names.data + last->position_at, last->position_size));
    }
    listing->start = offset;
    listing->count = 0;
    buffer_reset(&listing->names);
}

static int take_dots(struct walk *walk, struct node *node, uint64_t offset)
{
    op_lock(walk->op, node->view);
    struct slice top = {0};
    int status = 0;
    if (offset == 0)
        status = take(walk, slice_text("."), S_IFDIR, view_public_ino(node->view, node->ino), top);
    if (!status && offset <= 1)
        status = take(walk, slice_text(".."), S_IFDIR,
                      view_public_ino(node->view, node->folder.ino), top);
    return visit_result(status);
}

/* Under `serializable` attributes in the kernel's cache would be reads that nobody asked for, or
 * that are never checked. Outside a transaction the kernel may not keep them anyway. And
 * where it does not forget nodes as fast as they come, it gets only those that it asks for. */
static void describe(struct walk *walk, const struct listed *listed, struct fuse_entry_param *entry)
{
    struct op *op = walk->op;
    struct node *parent = walk->listing->node, *node;
    struct stat status;
    *entry = (struct fuse_entry_param){.attr = {.st_ino = listed->ino, .st_mode = listed->type}};
    bool wanted = walk->plus && !parent->control && op->tree && view_is_cacheable(op->view) &&
                  !view_tracks_reads(op->view) && op->fs->node_count < 4 * (size_t)NODES_KEPT;
    const char *name = name_of(walk->listing, listed);
    bool is_dot = strcmp(name, ".") == 0 || strcmp(name, "..") == 0;
    if (wanted && !is_dot && names_find(op, place_in(parent, name), &node, &status) == 0)
        op_describe_entry(op, node, &status, entry);
}

static int encode(struct walk *walk, size_t size)
{
    struct op *op = walk->op;
    struct listing *listing = walk->listing;
    char *out = (char *)buffer_extend(&op->reply.bytes, size);
    if (!out)
        return -ENOMEM;
    for (size_t i = 0, used = 0; i < listing->count; i++) {
        struct fuse_entry_param entry;
        const char *name = name_of(listing, &listing->batch[i]);
        off_t next = (off_t)(listing->start + i + 1);
        describe(walk, &listing->batch[i], &entry);
        used +=
            walk->plus
                ? fuse_add_direntry_plus(op->request, out + used, size - used, name, &entry, next)
                : fuse_add_direntry(op->request, out + used, size - used, name, &entry.attr, next);
    }
    op->reply.kind = REPLY_BYTES;
    return 0;
}

int listing_read(struct op *op, struct handle *handle, uint64_t offset, size_t size, bool plus)
{
    struct listing *listing = CONTAINER_OF(handle, struct listing, handle);
    struct node *node = listing->node;
    size = min_u64(size, BATCH_BYTES_MAX);
    struct walk walk = {.op = op, .listing = listing, .room = size, .plus = plus};
    seek(&walk, offset);
    uint8_t before[POSITION_MAX];
    struct slice from = slice_of(before, listing->before_size);
    memcpy(before, listing->before, from.size);
    int error = take_dots(&walk, node, offset);
    if (!error && !node->control)
        error = list_data(&walk, node, from);
    else if (!error && node->control->list_in_order)
        error = node->control->list_in_order(op, node, from, offer_at, &walk);
    else if (!error)
        error = node->control->list(op, node, from, offer, &walk);
    return error ? error : encode(&walk, size - walk.room);
}
