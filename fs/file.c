#include "fs/file.h"

#include <stdlib.h>

void attribute_change_apply(const struct attribute_change *change, struct attributes *attributes)
{
    const struct attributes *values = &change->values;
    if (change->fields & FUSE_SET_ATTR_MODE)
        attributes->mode = (attributes->mode & S_IFMT) | (values->mode & ALLPERMS);
    if (change->fields & FUSE_SET_ATTR_UID)
        attributes->uid = values->uid;
    if (change->fields & FUSE_SET_ATTR_GID)
        attributes->gid = values->gid;
    if (change->fields & FUSE_SET_ATTR_ATIME)
        attributes->atime = values->atime;
    if (change->fields & FUSE_SET_ATTR_MTIME)
        attributes->mtime = values->mtime;
    if (change->fields)
        attributes->ctime = values->ctime;
}

void attribute_change_merge(struct attribute_change *change, const struct attribute_change *later)
{
    attribute_change_apply(later, &change->values);
    change->fields |= later->fields & ~FUSE_SET_ATTR_SIZE;
}

struct attribute_change attribute_change_for_write(mode_t mode, uid_t writer)
{
    struct attribute_change change = {.fields = FUSE_SET_ATTR_MTIME};
    change.values.mtime = change.values.ctime = clock_wall();
    change.values.mode = access_mode_after_write(mode, writer);
    if (change.values.mode != mode)
        change.fields |= FUSE_SET_ATTR_MODE;
    return change;
}

struct file *file_new(struct manager *manager, enum file_state state, uint64_t table,
                      const struct entry *entry)
{
    struct file *file = calloc(1, sizeof *file);
    if (!file)
        return NULL;
    file->references = 1;
    file->state = state;
    file->table = table;
    file->entry = *entry;
    draft_init(&file->draft, manager);
    return file;
}

struct file *file_hold(struct file *file)
{
    file->references++;
    return file;
}

void file_drop(struct file *file)
{
    if (!file || --file->references > 0)
        return;
    file_forget_changes(file);
    tree_end(&file->snapshot);
    free(file);
}

int file_remember(struct file *file, struct tree *tree, uint64_t table, const struct entry *entry)
{
    struct tree snapshot = {0};
    int error = is_chunked(&entry->attributes) ? tree_begin_beside(&snapshot, tree) : 0;
    if (error)
        return error;
    tree_end(&file->snapshot);
    file->snapshot = snapshot;
    file->is_stale = file->may_be_undone = false;
    file->table = table;
    file->entry = *entry;
    return 0;
}

static bool is_zero(const uint8_t *bytes, size_t size)
{
    return bytes[0] == 0 && memcmp(bytes, bytes + 1, size - 1) == 0;
}

/* Bytes to copy: those of a record with a draft on top, from `start` on. */
struct original {
    const struct draft *draft;
    struct tree *tree;
    uint64_t table;
    const struct entry *entry;
    uint64_t start;
};

static int copy_into(struct file *file, struct original source)
{
    uint64_t size = draft_size(source.draft, source.entry->attributes.size) - source.start;
    struct draft copy;
    draft_init(&copy, file->draft.manager);
    int error = draft_resize(&copy, 0, 0);
    uint8_t piece[16 * CHUNK_SIZE];
    for (uint64_t offset = 0; !error && offset < size; offset += sizeof piece) {
        size_t count = min_u64(sizeof piece, size - offset);
        error = draft_read(source.draft, source.tree, source.table, source.entry,
                           source.start + offset, count, piece);
        if (!error)
            error = draft_make_room(&copy, file->table);
        if (!error && !is_zero(piece, count))
            error = draft_write(&copy, 0, offset, slice_of(piece, count));
    }
    if (!error)
        error = draft_resize(&copy, 0, size);
    draft_clear(error ? &copy : &file->draft);
    if (!error)
        file->draft = copy;
    return error;
}

int file_copy(struct file *file, struct file *source, uint64_t start)
{
    if (source->is_stale)
        return -ESTALE;
    return copy_into(file, (struct original){&source->draft, &source->snapshot, source->table,
                                             &source->entry, start});
}

int file_capture(struct file *file, struct tree *tree, struct place place,
                 const struct entry *entry)
{
    file_forget_changes(file);
    if (!is_chunked(&entry->attributes) || tree_is_untouched(tree, place))
        return file_remember(file, tree, place.folder.table, entry);
    file->entry = *entry;
    file->entry.attributes.size = 0;
    return copy_into(file, (struct original){&file->draft, tree, place.folder.table, entry, 0});
}

void file_book(struct file *file, uint64_t *ledger)
{
    if (file->ledger)
        *file->ledger -= file->booked;
    file->ledger = ledger;
    file->booked = draft_bytes(&file->draft);
    if (ledger)
        *ledger += file->booked;
}

bool file_has_changes(const struct file *file)
{
    return file->state == FILE_NEW || file->draft.active || file->change.fields;
}

void file_forget_changes(struct file *file)
{
    draft_clear(&file->draft);
    file_book(file, NULL);
    file->change.fields = 0;
    file->commit_by = 0;
}

/* A stored file gets its snapshot back at the next access, if the store still has the record. */
void file_survive(struct file *file, enum upheaval upheaval)
{
    if (!file || upheaval == UPHEAVAL_STORE_BACK)
        return;
    if (file->state == FILE_NEW)
        file->state = FILE_DETACHED;
    file->is_stale |= file->state == FILE_DETACHED && file->draft.active;
    file_forget_changes(file);
    if (upheaval == UPHEAVAL_STORE_GOES) {
        file->is_stale |= file->snapshot.txn != NULL;
        tree_end(&file->snapshot);
    }
}

struct attributes file_attributes(const struct file *file)
{
    struct attributes attributes = file->entry.attributes;
    attribute_change_apply(&file->change, &attributes);
    attributes.size = draft_size(&file->draft, attributes.size);
    return attributes;
}

int file_read(struct file *file, uint64_t offset, size_t size, struct buffer *out)
{
    if (file->is_stale)
        return -ESTALE;
    uint64_t end = draft_size(&file->draft, file->entry.attributes.size);
    size = min_u64(size, max_u64(end, offset) - offset);
    if (size == 0)
        return 0;
    uint8_t *bytes = buffer_extend(out, size);
    return bytes ? draft_read(&file->draft, &file->snapshot, file->table, &file->entry, offset,
                              size, bytes)
                 : -ENOMEM;
}

/* No commit will ever empty the draft of a file without a name, so that takes the record's own
 * bytes in, and can then move to a stage. */
static int make_room(struct file *file)
{
    if (file->state == FILE_DETACHED && file->draft.kept > 0 && draft_is_full(&file->draft)) {
        int error = file_copy(file, file, 0);
        if (error)
            return error;
    }
    return draft_make_room(&file->draft, file->table);
}

int file_write(struct file *file, bool append, uint64_t offset, struct slice bytes, uid_t writer)
{
    uint64_t base_size = file->entry.attributes.size;
    int error = make_room(file);
    if (error)
        return error;
    error = append ? draft_append(&file->draft, base_size, bytes)
                   : draft_write(&file->draft, base_size, offset, bytes);
    struct attribute_change change = attribute_change_for_write(file_attributes(file).mode, writer);
    if (!error)
        attribute_change_merge(&file->change, &change);
    return error;
}

int file_change(struct file *file, const struct attribute_change *change)
{
    int error = 0;
    if (change->fields & FUSE_SET_ATTR_SIZE)
        error = draft_resize(&file->draft, file->entry.attributes.size, change->values.size);
    if (!error)
        attribute_change_merge(&file->change, change);
    return error;
}
