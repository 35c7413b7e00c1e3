/* Renames, and what may move to the hot engine. A key starts with its table, so whatever goes to
 * another table is copied there, within the one transaction. */
#include <stdio.h>

#include "base/array.h"
#include "fs/tree/content.h"
#include "fs/tree/notes.h"
#include "fs/tree/rules.h"

/* Carries the contents of folders from one table to another. */
struct carrying {
    struct tree *tree;
    uint64_t from_table;
    uint64_t to_table;
    uint64_t current;
    uint64_t *waiting; /* folders whose entries have yet to go */
    size_t waiting_count;
    size_t waiting_capacity;
};

/* Moves a folder's own keys, and lists it for its entries. */
static int carry_folder(struct carrying *carrying, struct place to, const struct entry *entry)
{
    uint64_t ino = entry->attributes.ino;
    int error =
        ARRAY_RESERVE(carrying->waiting, carrying->waiting_capacity, carrying->waiting_count + 1);
    if (error)
        return error;
    carrying->waiting[carrying->waiting_count++] = ino;
    error = tree_delete_folder(carrying->tree, (struct folder){carrying->from_table, ino});
    return error ? error
                 : tree_put_folder(carrying->tree, (struct folder){carrying->to_table, ino}, to,
                                   entry);
}

static int carry_entry(void *context, struct slice name, UNUSED mode_t type, uint64_t ino)
{
    struct carrying *carrying = context;
    struct tree *tree = carrying->tree;
    struct place from = {{carrying->from_table, carrying->current}, name};
    struct place to = {{carrying->to_table, carrying->current}, name};
    struct entry entry;
    int error = tree_lookup(tree, from, &entry);
    if (!error && S_ISDIR(entry.attributes.mode))
        error = carry_folder(carrying, to, &entry);
    else if (!error)
        error = content_move(tree, carrying->from_table, carrying->to_table, &entry);
    if (!error)
        error = tree_delete_entry(tree, from, RULE_UNCHANGED);
    if (!error)
        error = tree_put_entry(tree, to, &entry, RULE_UNCHANGED);
    return error ? error : tree_note_move(tree, ino, to);
}

static int carry_subtree(struct tree *tree, struct folder old, struct place to,
                         const struct entry *entry)
{
    struct carrying carrying = {tree, old.table, subfolder(to.folder, old.ino).table, .current = 0};
    enum engine_kind kind;
    /* A folder that becomes a table stays in its engine. One that was a table when the transaction
     * began returns to the engine that it had, where other commits may have added to it. */
    int error = txn_table_engine(tree->txn, old.ino, &kind);
    if (error == -ENOENT)
        error = txn_table_engine(tree->txn, old.table, &kind);
    if (!error && carrying.to_table == old.ino)
        error = txn_place_table(tree->txn, old.ino, kind);
    if (!error)
        error = carry_folder(&carrying, to, entry);
    while (!error && carrying.waiting_count > 0) {
        carrying.current = carrying.waiting[--carrying.waiting_count];
        error = tree_list(tree, (struct folder){old.table, carrying.current}, slice_of(NULL, 0),
                          FORWARD, carry_entry, &carrying);
    }
    if (!error && old.table == old.ino)
        error = txn_drop_table(tree->txn, old.table);
    free(carrying.waiting);
    return error;
}

static int relocate_folder(struct tree *tree, struct place from, struct place to,
                           const struct entry *entry)
{
    struct folder old = subfolder(from.folder, entry->attributes.ino);
    struct folder new = subfolder(to.folder, entry->attributes.ino);
    struct key key;
    int error = rules_add(tree, folder_key(&key, new, TAG_HEAD), RULE_ROOTED);
    if (error || old.table != new.table)
        return error ? error : carry_subtree(tree, old, to, entry);
    error = tree_put_head(tree, new, to, entry);
    return error ? error : tree_save_times(tree, new, &entry->attributes);
}

/* Puts an entry from tree_lookup() at its new place. The caller sees to the old one. */
static int relocate(struct tree *tree, struct place from, struct place to, struct entry *entry)
{
    bool is_folder = S_ISDIR(entry->attributes.mode);
    struct key key;
    entry->attributes.ctime = clock_wall();
    int error = rules_add(tree, entry_key(&key, from), RULE_UNCHANGED);
    if (!error && is_folder)
        error = relocate_folder(tree, from, to, entry);
    else if (!error)
        error = content_move(tree, from.folder.table, to.folder.table, entry);
    if (!error)
        error = tree_put_entry(tree, to, entry, is_folder ? RULE_UNCHANGED : RULE_LAST_WINS);
    if (!error)
        error = tree_touch(tree, to.folder);
    return error ? error : tree_note_move(tree, entry->attributes.ino, to);
}

static int check_destination(struct tree *tree, struct place to, const struct entry *entry)
{
    struct entry folder;
    int error = tree_check_place(to, entry->attributes.mode);
    if (!error)
        error = tree_folder(tree, to.folder, &folder, NULL);
    if (error || !S_ISDIR(entry->attributes.mode))
        return error;
    return tree_check_outside(tree, to.folder, entry->attributes.ino);
}

static int exchange(struct tree *tree, struct place from, struct place to, struct entry *source,
                    struct entry *target)
{
    int error = check_destination(tree, from, target);
    if (!error)
        error = relocate(tree, from, to, source);
    if (!error)
        error = relocate(tree, to, from, target);
    return error ? error
                 : notes_move(tree, NOTED_SWAP, notes_spot(from, source), notes_spot(to, target));
}

static int make_way(struct tree *tree, struct place to, const struct entry *source,
                    const struct entry *target)
{
    if (S_ISDIR(source->attributes.mode) != S_ISDIR(target->attributes.mode))
        return S_ISDIR(target->attributes.mode) ? -EISDIR : -ENOTDIR;
    tree->is_making_way = true;
    int error = tree_remove(tree, to, target);
    tree->is_making_way = false;
    return error;
}

int tree_rename(struct tree *tree, struct place from, struct place to, unsigned flags)
{
    if (flags != 0 && flags != RENAME_NOREPLACE && flags != RENAME_EXCHANGE)
        return -EINVAL;
    struct entry source, target;
    int error = tree_lookup(tree, from, &source);
    if (error)
        return error;
    error = tree_lookup(tree, to, &target);
    bool occupied = !error;
    if (error && (error != -ENOENT || flags == RENAME_EXCHANGE))
        return error;
    if (occupied && (flags == RENAME_NOREPLACE || source.attributes.ino == target.attributes.ino))
        return flags == RENAME_NOREPLACE ? -EEXIST : 0;
    error = check_destination(tree, to, &source);
    if (error || flags == RENAME_EXCHANGE)
        return error ? error : exchange(tree, from, to, &source, &target);

    if (occupied)
        error = make_way(tree, to, &source, &target);
    if (!error)
        error = tree_delete_entry(tree, from, RULE_UNCHANGED);
    if (!error)
        error = tree_touch(tree, from.folder);
    if (!error)
        error = relocate(tree, from, to, &source);
    return error ? error
                 : notes_move(tree, NOTED_MOVE, notes_spot(from, &source), notes_spot(to, &source));
}

int tree_check_hot(struct slice key, struct slice value)
{
    struct entry entry;
    entry.attributes.size = 0;
    int error = key_parse(key).tag == TAG_ENTRY ? entry_decode(value, &entry) : 0;
    return !error && entry.attributes.size > HOT_RECORD_MAX ? -EFBIG : error;
}
