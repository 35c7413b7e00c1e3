/* Shells ignore errors from close(), so a write outside a transaction fails at once if the table's
 * indexes would refuse its commit. This only looks ahead: the commit decides. */
#include "fs/batch/text.h"
#include "fs/index/query.h"
#include "fs/record.h"

/* The record is parsed anew each time, so a larger one is left to its commit. */
#define CHECKED_SIZE_MAX MIB
/* Enough for a posting and its reverse, and for the deletion of the old ones. */
#define POSTING_ROOM (2 * KIB)

/* A file as it will be after a write. */
struct outcome {
    struct file *file;
    uint64_t offset;
    struct slice bytes;
};

static int read_outcome(void *context, uint64_t offset, size_t size, uint8_t *out)
{
    const struct outcome *outcome = context;
    struct file *file = outcome->file;
    uint64_t end = draft_size(&file->draft, file->entry.attributes.size);
    size_t kept = min_u64(size, max_u64(end, offset) - offset);
    memset(out + kept, 0, size - kept);
    int error = kept ? draft_read(&file->draft, &file->snapshot, file->table, &file->entry, offset,
                                  kept, out)
                     : 0;
    window_fill(&(struct window){offset, size, out}, outcome->offset, outcome->bytes);
    return error;
}

/* What a record has in the table's unique indexes. */
struct unique_values {
    struct index_list list;
    struct value values[INDEX_SLOTS];
};

static int extract(struct outcome outcome, const struct index_list *list, struct value *values)
{
    uint64_t size =
        max_u64(file_attributes(outcome.file).size, outcome.offset + outcome.bytes.size);
    return fields_extract(
        (struct record_source){size <= CHECKED_SIZE_MAX ? size : 0, read_outcome, &outcome}, list,
        values);
}

static int check_writers(const struct node *other, const struct unique_values *ours)
{
    int error = 0;
    LIST_EACH(struct record_handle, handle, &other->handles, link) {
        struct value theirs[INDEX_SLOTS];
        if (error || !handle->dirty || handle->spoiled || !file_has_changes(record_file(handle)))
            continue;
        error = extract((struct outcome){.file = record_file(handle)}, &ours->list, theirs);
        for (size_t i = 0; !error && i < ours->list.count; i++) {
            if (theirs[i].size &&
                slice_equal(value_slice(&theirs[i]), value_slice(&ours->values[i])))
                error = -EEXIST;
        }
    }
    return error;
}

/* Of two files that are being written with one value, the first has it. */
static int check_open_files(const struct node *node, const struct unique_values *ours)
{
    int error = 0;
    LIST_EACH(struct node, other, &node->view->nodes.open, open_link) {
        if (!error && other != node && other->folder.table == node->folder.table &&
            other->file->state != FILE_DETACHED)
            error = check_writers(other, ours);
    }
    return error;
}

static bool is_constraint(const struct index *index)
{
    return index->unique && index_is_live(index);
}

/* The newest state says. Only a failure has to wait for that to be durable. */
static int check_unique(struct op *op, const struct node *node, struct outcome outcome)
{
    struct tree newest;
    struct unique_values ours;
    int error = tree_begin(&newest, op->fs->manager, TXN_AT_NEWEST, TXN_SNAPSHOT);
    if (error)
        return error;
    error = definitions_load(newest.txn, node->folder.table, TXN_COMMITTED, &ours.list);
    definitions_filter(&ours.list, is_constraint);
    if (!error)
        error = extract(outcome, &ours.list, ours.values);
    if (!error)
        error = query_check_free(&newest, node_place(node), &ours.list, ours.values);
    if (error)
        op_depend_on(op, txn_anchor(newest.txn));
    tree_end(&newest);
    return error ? error : check_open_files(node, &ours);
}

static bool may_complete_object(struct outcome outcome)
{
    struct slice text = text_trim(outcome.bytes);
    return outcome.offset + outcome.bytes.size < file_attributes(outcome.file).size ||
           (text.size && text.data[text.size - 1] == '}');
}

int record_check_indexes(struct op *op, struct record_handle *handle, uint64_t offset,
                         struct slice bytes)
{
    struct node *node = handle->node;
    struct outcome outcome = {record_file(handle), offset, bytes};
    struct index_list list;
    if (node->file->state == FILE_DETACHED || !may_complete_object(outcome))
        return 0;
    int error = definitions_load(op->tree->txn, node->folder.table, TXN_COMMITTED, &list);
    definitions_filter(&list, index_is_live);
    if (error || list.count == 0)
        return error;
    uint64_t drafted = outcome.file->ledger ? *outcome.file->ledger : 0;
    error = txn_check_room(op->tree->txn, node->folder.table,
                           drafted + bytes.size + list.count * POSTING_ROOM);
    definitions_filter(&list, is_constraint);
    if (!error && list.count)
        error = check_unique(op, node, outcome);
    if (error == -EEXIST && handle->creating && node_is_unborn(node)) {
        record_note_removal(op, node);
        handle->spoiled = error;
        handle->dirty = false;
    }
    return error;
}
