#include "fs/index/query.h"

#include "base/quote.h"

enum {
    DEPTH_MAX = 1 << 20, /* under `read-committed` a transaction may see folders in a cycle */
};

int query_indexes(struct tree *tree, uint64_t table, struct index_list *list)
{
    int error = definitions_load(tree->txn, table, TXN_TRACKED, list);
    definitions_filter(list, index_is_ready);
    return error;
}

int query_open(struct query *query, struct tree *tree, uint64_t table, uint64_t id)
{
    struct index_list list;
    int error = query_indexes(tree, table, &list);
    const struct index *index = error ? NULL : definitions_find(&list, id);
    if (!index)
        return error ? error : -ENOENT;
    *query = (struct query){.tree = tree, .table = table, .index = *index};
    return upkeep_reader(tree, table, &query->txn);
}

/* Gets each folder from that of `place` up to, but without, its table. */
typedef int ancestor_visitor(void *context, const struct entry *folder, const struct head *head);

static int climb(struct tree *tree, struct place place, ancestor_visitor *visit, void *context)
{
    struct folder folder = place.folder;
    for (size_t depth = 0; folder.ino != folder.table; depth++) {
        struct entry entry;
        struct head head;
        int error = depth < DEPTH_MAX ? tree_folder(tree, folder, &entry, &head) : -ELOOP;
        if (!error)
            error = visit(context, &entry, &head);
        if (error)
            return error;
        folder.ino = head.parent;
    }
    return 0;
}

static int check_ancestor(void *query, const struct entry *folder, UNUSED const struct head *head)
{
    return access_check(((struct query *)query)->caller, &folder->attributes, R_OK | X_OK);
}

/* Returns 1, 0 or an error. */
static int is_shown(struct query *query, struct slice holder)
{
    if (!query->caller)
        return 1;
    struct place place = holder_place(query->table, holder);
    struct folder table = {query->table, query->table};
    struct entry entry;
    int error = access_check_folder(query->tree, query->caller, table, R_OK | X_OK);
    if (!error)
        error = climb(query->tree, place, check_ancestor, query);
    if (!error)
        error = tree_find(query->tree, place, &entry);
    if (!error)
        error = access_check(query->caller, &entry.attributes, R_OK);
    return error == -EACCES || error == -ENOENT ? 0 : error ? error : 1;
}

struct walk {
    struct query *query;
    posting_visitor *visit;
    void *context;
    bool wants_values;
    struct value last; /* the value that was visited last */
    bool must_seek;    /* past the other postings of that one */
};

static int visit_posting(void *context, struct slice key, struct slice value)
{
    struct walk *walk = context;
    struct posting posting;
    int status = posting_decode(&walk->query->index, key, value, &posting);
    if (status)
        return status;
    walk->must_seek = walk->wants_values && slice_equal(posting.value, value_slice(&walk->last));
    if (walk->must_seek)
        return VISIT_STOP;
    status = is_shown(walk->query, posting.holder);
    if (status <= 0)
        return status;
    walk->last.size = slice_copy(walk->last.data, posting.value) - walk->last.data;
    return walk->visit(walk->context, posting);
}

/* No holder starts with the byte that this adds. */
static void append_beyond(struct index_key *key, struct slice value)
{
    index_key_append(key, value);
    index_key_append(key, slice_text("\xff"));
}

int query_values(struct query *query, struct slice after, posting_visitor *visit, void *context)
{
    struct walk walk = {query, visit, context, .wants_values = true, .must_seek = true};
    walk.last.size = slice_copy(walk.last.data, after) - walk.last.data;
    int error = 0;
    while (!error && walk.must_seek) {
        struct index_range range;
        index_range(&range, query->table, TAG_POSTING, query->index.id);
        if (walk.last.size)
            append_beyond(&range.low, value_slice(&walk.last));
        walk.must_seek = false;
        error = txn_scan(query->txn, index_range_of(&range), FORWARD, TXN_TRACKED, visit_posting,
                         &walk);
    }
    return error;
}

/* A scan's check would miss that a unique value has gone to another holder. */
static int visit_unique(struct walk *walk, struct slice value)
{
    struct query *query = walk->query;
    struct index_key key;
    struct engine_value holder;
    posting_key(&key, query->table, &query->index, (struct posting){.value = value});
    int error = txn_get(query->txn, index_key_slice(&key), TXN_TRACKED, &holder);
    if (error)
        return error == -ENOENT ? 0 : error;
    return visit_result(visit_posting(walk, index_key_slice(&key), engine_value_slice(&holder)));
}

int query_holders(struct query *query, struct slice value, struct slice after,
                  posting_visitor *visit, void *context)
{
    struct walk walk = {query, visit, context, .wants_values = false};
    if (query->index.unique)
        return after.size ? 0 : visit_unique(&walk, value);
    struct index_range range;
    posting_key(&range.low, query->table, &query->index, (struct posting){value, after});
    index_key_append(&range.low, slice_of("", 1));
    index_key_start(&range.high, query->table, TAG_POSTING, query->index.id);
    append_beyond(&range.high, value);
    return txn_scan(query->txn, index_range_of(&range), FORWARD, TXN_TRACKED, visit_posting, &walk);
}

int query_check(struct query *query, struct posting posting)
{
    struct index_key key;
    struct engine_value holder;
    int status = txn_get(query->txn, posting_key(&key, query->table, &query->index, posting),
                         TXN_TRACKED, &holder);
    if (!status &&
        (!query->index.unique || slice_equal(posting.holder, engine_value_slice(&holder))))
        status = is_shown(query, posting.holder);
    return status > 0 ? 0 : status ? status : -ENOENT;
}

static void append_reversed(struct buffer *out, struct slice name)
{
    for (size_t i = name.size; i-- > 0;)
        buffer_append_byte(out, name.data[i]);
}

static int append_ancestor(void *out, UNUSED const struct entry *folder, const struct head *head)
{
    buffer_append_byte(out, '/');
    append_reversed(out, slice_of(head->name, head->name_size));
    return 0;
}

/* The names come last first, so the path is written backwards and then turned round. */
int query_append_path(struct tree *tree, struct place place, struct buffer *out)
{
    size_t start = out->size;
    append_reversed(out, place.name);
    int error = climb(tree, place, append_ancestor, out);
    for (size_t end = out->size; start + 1 < end; start++, end--) {
        uint8_t byte = out->data[start];
        out->data[start] = out->data[end - 1];
        out->data[end - 1] = byte;
    }
    return error ? error : buffer_status(out);
}

int query_find_place(struct tree *tree, uint64_t table, struct slice path, struct place *place)
{
    place->folder = (struct folder){table, table};
    for (const uint8_t *slash; (slash = memchr(path.data, '/', path.size));) {
        struct entry entry;
        place->name = slice_of(path.data, slash - path.data);
        int error = tree_find(tree, *place, &entry);
        if (error || !S_ISDIR(entry.attributes.mode))
            return error ? error : -ENOENT;
        place->folder.ino = entry.attributes.ino;
        path = slice_skip(path, place->name.size + 1);
    }
    place->name = path;
    return 0;
}

int query_check_free(struct tree *tree, struct place place, const struct index_list *list,
                     const struct value *values)
{
    int error = 0;
    for (size_t i = 0; !error && i < list->count; i++) {
        struct key entry;
        struct index_key key;
        struct engine_value holder;
        struct posting ours = {value_slice(&values[i]), holder_of_entry(entry_key(&entry, place))};
        if (ours.value.size == 0)
            continue;
        error = txn_get(tree->txn, posting_key(&key, place.folder.table, &list->items[i], ours),
                        TXN_COMMITTED, &holder);
        if (!error && !slice_equal(ours.holder, engine_value_slice(&holder)))
            return -EEXIST;
        error = error == -ENOENT ? 0 : error;
    }
    return error;
}

bool query_explain_conflict(struct tree *tree, struct slice key, struct buffer *out)
{
    struct key_parts parts = key_parse(key);
    uint64_t table = parts.tag == TAG_POSTING ? parts.table : definitions_table(key);
    if (table == CATALOG_TABLE)
        return false;
    struct index_list list;
    const struct index *index = NULL;
    if (parts.tag == TAG_POSTING && definitions_load(tree->txn, table, TXN_COMMITTED, &list) == 0)
        index = definitions_find(&list, parts.number);
    buffer_append_text(out, "another transaction changed ");
    if (index) {
        struct name name;
        struct slice value = value_take(&(struct decoder){.rest = parts.name});
        buffer_append_text(out, "which records have the ");
        quote_append(out, index_field(index));
        buffer_append_text(out, " ");
        if (value.size && !tree->guards_rights)
            quote_append(out, value_name(&name, value));
        else
            buffer_append_text(out, "in question");
        buffer_append_text(out, " in ");
    } else {
        buffer_append_text(out, "the indexes of ");
    }
    tree_append_path(tree, (struct place){.folder = {table, table}}, out);
    buffer_append_text(out, ", which this one relies on");
    return true;
}
