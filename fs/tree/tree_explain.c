/* Paths and conflicts in words. */
#include "base/quote.h"
#include "fs/index/query.h"

/* Under `read-committed` a folder may have moved among names that the user must not learn. */
static bool is_secretive(const struct tree *tree)
{
    return tree->guards_rights && txn_level(tree->txn) == TXN_READ_COMMITTED;
}

/* Builds the path from its end. Of one that is too long or no longer whole, it gives the end. */
void tree_append_path(struct tree *tree, struct place place, struct buffer *out)
{
    uint8_t path[PATH_MAX];
    uint8_t *end = path + sizeof path, *start = end - min_u64(place.name.size, NAME_MAX);
    slice_copy(start, slice_of(place.name.data, end - start));
    for (struct folder folder = place.folder; !is_secretive(tree) && folder.ino != ROOT_INO;) {
        struct entry entry;
        struct head head;
        if (tree_folder(tree, folder, &entry, &head) || (size_t)(start - path) <= head.name_size)
            break;
        if (start < end)
            *--start = '/';
        start -= head.name_size;
        memcpy(start, head.name, head.name_size);
        folder.ino = head.parent;
    }
    quote_append(out, start < end ? slice_of(start, end - start) : slice_text("."));
}

/* A folder that the transaction removed has a name only in the state that it began with. */
static void append_key_path(struct tree *tree, struct slice key, struct buffer *out)
{
    struct key_parts parts = key_parse(key);
    struct place place = {{parts.table, parts.number}, parts.name};
    if (parts.table == CATALOG_TABLE && parts.tag == CATALOG_ROUTE_TAG)
        place.folder.table = parts.number;
    struct entry entry;
    struct tree before = {0};
    bool removed = tree_folder(tree, place.folder, &entry, NULL) == -ENOENT &&
                   tree_begin_beside(&before, tree) == 0;
    tree_append_path(removed && !is_secretive(tree) ? &before : tree, place, out);
    tree_end(&before);
}

void tree_explain_conflict(struct tree *tree, struct buffer *out)
{
    static const char *const stories[][2] = {
        [CONFLICT_WRITE] = {"wrote", ", which this one writes too"},
        [CONFLICT_READ] = {"wrote", ", which this one read"},
        [CONFLICT_SCAN] = {"added or removed", ", in a folder that this one listed"},
        [CONFLICT_ROUTE] = {"removed the table", " or changed its engine"},
        [CONFLICT_RULE] = {"removed, moved or added to the folder", ""},
    };
    enum conflict_kind kind;
    struct slice key = txn_conflict(tree->txn, &kind);
    if (query_explain_conflict(tree, key, out))
        return;
    buffer_printf(out, "another transaction %s ", stories[kind][0]);
    append_key_path(tree, key, out);
    buffer_append_text(out, stories[kind][1]);
}

void tree_explain_failure(struct tree *tree, int error, struct buffer *out)
{
    if (error == -EEXIST && tree->upkeep.complaint.size)
        buffer_append_slice(out, buffer_slice(&tree->upkeep.complaint));
    else
        buffer_printf(out, "the commit failed: %s", error_text(error));
}
