/* `.by/TABLE/FIELD/VALUE/RECORD`: the indexes, as folders of symbolic links.
 *
 * The node of a field or a value has the table and the index's id as its folder, and a value's node
 * has its name. A link's node has the place of its record. */
#include <stdlib.h>

#include "base/checksum.h"
#include "fs/control/control.h"
#include "fs/index/query.h"

static const struct control control_by_table, control_by_field, control_by_value, control_by_record;

/* A request that reads one index. */
struct reading {
    struct op *op;
    struct node *node;
    struct query query;
    struct caller caller;
    struct value value; /* the node's, if it has one */
    struct buffer path;

    ordered_visitor *visit; /* for a listing */
    void *context;
    struct slice wanted; /* for a search by name */
    struct key found;    /* a holder */
};

/* Nothing is left of a transaction that has ended. */
static int enter(struct op *op, struct node *node)
{
    int error = op_read(op, node->view);
    return error == -ECANCELED ? -ENOENT : error;
}

static int start_reading(struct reading *reading, struct op *op, struct node *node)
{
    *reading = (struct reading){.op = op, .node = node};
    int error = op_read(op, node->view);
    if (!error)
        error = query_open(&reading->query, op->tree, node->folder.table, node->folder.ino);
    if (error)
        return error;
    if (node->control == &control_by_value)
        value_of_name(&reading->value, node_place(node).name);
    if (!op->fs->options->allow_other || op_owner(op).uid == 0)
        return 0;
    reading->query.caller = &reading->caller;
    return op_caller(op, &reading->caller);
}

static int end_reading(struct reading *reading, int error)
{
    free(reading->caller.groups);
    buffer_free(&reading->path);
    return error;
}

static uint64_t ino_for(const struct control *control, struct place place, uint64_t attempt)
{
    enum {
        UNUSED_BITS = 10, /* which control_ino() needs */
    };
    uint64_t numbers[] = {place.folder.table, place.folder.ino, attempt};
    uint64_t digest = checksum(place.name, checksum(slice_of(numbers, sizeof numbers), 0));
    return control_ino(control->id, digest >> UNUSED_BITS);
}

static int reply_at(struct op *op, const struct control *control, struct place place)
{
    uint64_t ino, attempt = 0;
    struct node *node;
    do {
        ino = ino_for(control, place, attempt++);
        node = node_find(op->view, ino);
    } while (node && !place_equal(node_place(node), place));
    node = node_get_at(op->view, ino, control->mode, place);
    if (!node)
        return -ENOMEM;
    node->control = control;
    struct stat status;
    int error = control_describe(op, node, &status);
    if (!error)
        op_reply_entry(op, node, &status);
    node_tidy(node);
    return error;
}

/* The folders have the rights of their table, or the top one those of the root. */
static int describe_folder(struct op *op, struct node *node, struct stat *status)
{
    struct attributes rights;
    struct folder table = {node->folder.table, node->folder.table};
    int error = enter(op, node);
    if (!error)
        error = tree_folder_rights(op->tree, table.ino ? table : ROOT_FOLDER, &rights);
    if (error)
        return error;
    status->st_uid = rights.uid;
    status->st_gid = rights.gid;
    status->st_mode &= rights.mode | S_IFMT;
    return 0;
}

static int append_target(struct op *op, struct node *node, struct buffer *target)
{
    struct entry entry;
    struct head head;
    uint64_t table = node->folder.table;
    int error = enter(op, node);
    if (!error)
        error = tree_folder(op->tree, (struct folder){table, table}, &entry, &head);
    if (error)
        return error;
    buffer_append_text(target, "../../../../");
    buffer_append(target, head.name, head.name_size);
    buffer_append_byte(target, '/');
    return query_append_path(op->tree, node_place(node), target);
}

static int describe_link(struct op *op, struct node *node, struct stat *status)
{
    struct buffer target = {0};
    int error = append_target(op, node, &target);
    status->st_size = (off_t)target.size;
    buffer_free(&target);
    return error;
}

static int read_link(struct op *op, struct node *node)
{
    op->reply.kind = REPLY_LINK;
    int error = append_target(op, node, &op->reply.bytes);
    return !error && op->reply.bytes.size >= PATH_MAX ? -ENAMETOOLONG : error;
}

static const struct control control_by_record = {
    CONTROL_BY_RECORD,
    S_IFLNK | 0777,
    .describe = describe_link,
    .read_link = read_link,
};

static int name_record(struct reading *reading, struct place place, struct name *name)
{
    buffer_reset(&reading->path);
    int error = query_append_path(reading->op->tree, place, &reading->path);
    name_of_text(name, buffer_slice(&reading->path));
    return error;
}

static void keep_holder(struct reading *reading, struct slice holder)
{
    reading->found.size = slice_copy(reading->found.data, holder) - reading->found.data;
}

static int take_first(void *reading, struct posting posting)
{
    keep_holder(reading, posting.holder);
    return VISIT_STOP;
}

static int take_if_wanted(void *context, struct posting posting)
{
    struct reading *reading = context;
    struct name name;
    int error = name_record(reading, holder_place(reading->query.table, posting.holder), &name);
    if (error || !slice_equal(name_slice(&name), reading->wanted))
        return error;
    return take_first(reading, posting);
}

static int search(struct reading *reading, posting_visitor *visit)
{
    int error = query_holders(&reading->query, value_slice(&reading->value), slice_of(NULL, 0),
                              visit, reading);
    return error ? error : reading->found.size ? 0 : -ENOENT;
}

static int find_record(struct reading *reading, struct slice name)
{
    struct name path;
    struct place place;
    struct key key;
    reading->wanted = name;
    if (!name_to_text(name, &path))
        return name_is_cut(name) ? search(reading, take_if_wanted) : -ENOENT;
    int error =
        query_find_place(reading->op->tree, reading->query.table, name_slice(&path), &place);
    if (error)
        return error;
    keep_holder(reading, holder_of_entry(entry_key(&key, place)));
    return query_check(&reading->query,
                       (struct posting){value_slice(&reading->value), key_slice(&reading->found)});
}

static int lookup_record(struct op *op, struct node *node, const char *name)
{
    struct reading reading;
    int error = start_reading(&reading, op, node);
    if (!error)
        error = find_record(&reading, slice_text(name));
    if (!error)
        error = reply_at(op, &control_by_record,
                         holder_place(node->folder.table, key_slice(&reading.found)));
    return end_reading(&reading, error == -ECANCELED ? -ENOENT : error);
}

/* Under `read-committed` another commit may have removed the folder of a record that this wrote. */
static int offer_record(void *context, struct posting posting)
{
    struct reading *reading = context;
    struct place place = holder_place(reading->query.table, posting.holder);
    struct name name;
    int error = name_record(reading, place, &name);
    if (error)
        return error == -ENOENT ? 0 : error;
    return reading->visit(reading->context, name_slice(&name), S_IFLNK,
                          ino_for(&control_by_record, place, 0), posting.holder);
}

static int offer_value(void *context, struct posting posting)
{
    struct reading *reading = context;
    struct name name;
    struct place place = {reading->node->folder, value_name(&name, posting.value)};
    return reading->visit(reading->context, place.name, S_IFDIR,
                          ino_for(&control_by_value, place, 0), posting.value);
}

/* The C library takes ENOENT for the end of a listing, so one that is cut short gives ESTALE. */
static int list_postings(struct op *op, struct node *node, struct slice after,
                         ordered_visitor *visit, void *context)
{
    struct reading reading;
    int error = start_reading(&reading, op, node);
    reading.visit = visit;
    reading.context = context;
    if (!error && node->control == &control_by_field)
        error = query_values(&reading.query, after, offer_value, &reading);
    else if (!error)
        error = query_holders(&reading.query, value_slice(&reading.value), after, offer_record,
                              &reading);
    return end_reading(&reading, error == -ENOENT ? -ESTALE : error);
}

static const struct control control_by_value = {
    CONTROL_BY_VALUE,
    S_IFDIR | 0555,
    .describe = describe_folder,
    .lookup = lookup_record,
    .list_in_order = list_postings,
};

static int lookup_value(struct op *op, struct node *node, const char *name)
{
    if (strlen(name) > NAME_MAX)
        return -ENAMETOOLONG;
    struct reading reading;
    int error = start_reading(&reading, op, node);
    value_of_name(&reading.value, slice_text(name));
    if (!error)
        error = search(&reading, take_first);
    if (!error)
        error = reply_at(op, &control_by_value, (struct place){node->folder, slice_text(name)});
    return end_reading(&reading, error == -ECANCELED ? -ENOENT : error);
}

static const struct control control_by_field = {
    CONTROL_BY_FIELD,
    S_IFDIR | 0555,
    .describe = describe_folder,
    .lookup = lookup_value,
    .list_in_order = list_postings,
};

struct field {
    struct name name;
    struct place place;
};

static int compare_fields(const void *a, const void *b)
{
    return slice_compare(name_slice(&((const struct field *)a)->name),
                         name_slice(&((const struct field *)b)->name));
}

static int find_fields(struct op *op, struct node *node, struct field fields[INDEX_SLOTS],
                       size_t *count)
{
    struct index_list list;
    int error = enter(op, node);
    if (!error)
        error = query_indexes(op->tree, node->folder.table, &list);
    if (error)
        return error;
    for (size_t i = 0; i < list.count; i++) {
        name_of_text(&fields[i].name, index_field(&list.items[i]));
        fields[i].place = (struct place){.folder = {node->folder.table, list.items[i].id}};
    }
    qsort(fields, list.count, sizeof *fields, compare_fields);
    *count = list.count;
    return 0;
}

static int lookup_field(struct op *op, struct node *node, const char *name)
{
    struct field fields[INDEX_SLOTS];
    size_t count = 0;
    int error = find_fields(op, node, fields, &count);
    for (size_t i = 0; i < count; i++) {
        if (slice_equal(name_slice(&fields[i].name), slice_text(name)))
            return reply_at(op, &control_by_field, fields[i].place);
    }
    return error ? error : -ENOENT;
}

static int list_fields(struct op *op, struct node *node, UNUSED struct slice from,
                       name_visitor *visit, void *context)
{
    struct field fields[INDEX_SLOTS];
    size_t count = 0;
    int status = find_fields(op, node, fields, &count);
    for (size_t i = 0; !status && i < count; i++)
        status = visit(context, name_slice(&fields[i].name), S_IFDIR,
                       ino_for(&control_by_field, fields[i].place, 0));
    return visit_result(status);
}

static const struct control control_by_table = {
    CONTROL_BY_TABLE,       S_IFDIR | 0555,      .describe = describe_folder,
    .lookup = lookup_field, .list = list_fields,
};

static int lookup_table(struct op *op, struct node *node, const char *name)
{
    int error = enter(op, node);
    return error ? error : control_lookup_table(op, node, name, &control_by_table);
}

static int list_tables(struct op *op, struct node *node, struct slice from, name_visitor *visit,
                       void *context)
{
    return control_list_tables(op, node, from, CONTROL_BY_TABLE, visit, context);
}

const struct control control_by = {
    CONTROL_BY,          S_IFDIR | 0555, .describe = describe_folder, .lookup = lookup_table,
    .list = list_tables,
};
