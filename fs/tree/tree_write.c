/* Adds, changes and removes entries. */
#include "fs/tree/content.h"
#include "fs/tree/notes.h"
#include "fs/tree/rules.h"

int tree_put_entry(struct tree *tree, struct place place, const struct entry *entry,
                   enum rule_kind guard)
{
    struct key key;
    uint8_t bytes[ENGINE_ITEM_MAX];
    int error = rules_add(tree, entry_key(&key, place), guard);
    if (!error)
        error = upkeep_note_entry(tree, key_slice(&key));
    return error ? error
                 : txn_put(tree->txn, key_slice(&key), entry_encode(bytes, entry), TXN_CHECKED);
}

int tree_delete_entry(struct tree *tree, struct place place, enum rule_kind guard)
{
    struct key key;
    int error = rules_add(tree, entry_key(&key, place), guard);
    if (!error)
        error = upkeep_note_entry(tree, key_slice(&key));
    return error ? error : txn_delete(tree->txn, key_slice(&key), TXN_CHECKED);
}

int tree_put_head(struct tree *tree, struct folder folder, struct place place,
                  const struct entry *entry)
{
    struct key key;
    uint8_t bytes[ENGINE_ITEM_MAX];
    tree->known = (struct folder){0};
    int error = rules_add(tree, folder_key(&key, folder, TAG_HEAD), RULE_UNCHANGED);
    if (!error)
        error = notes_head(tree, folder, false);
    return error
               ? error
               : txn_put(tree->txn, key_slice(&key), head_encode(bytes, place, entry), TXN_CHECKED);
}

static void forget_touch(struct tree *tree, struct folder folder)
{
    if (!folder_equal(folder, tree->touched))
        return;
    tree->touched = (struct folder){0};
    tree->touched_at = (struct timespec){0};
}

static int put_times(struct tree *tree, struct folder folder, const struct attributes *attributes,
                     enum rule_kind rule)
{
    struct key key;
    uint8_t bytes[ENGINE_ITEM_MAX];
    forget_touch(tree, folder);
    int error = rules_add(tree, folder_key(&key, folder, TAG_TIMES), rule);
    return error ? error
                 : txn_put(tree->txn, key_slice(&key), times_encode(bytes, attributes), TXN_BLIND);
}

int tree_save_times(struct tree *tree, struct folder folder, const struct attributes *attributes)
{
    return put_times(tree, folder, attributes, RULE_EXISTS);
}

int tree_put_folder(struct tree *tree, struct folder folder, struct place place,
                    const struct entry *entry)
{
    int error = tree_put_head(tree, folder, place, entry);
    return error ? error : put_times(tree, folder, &entry->attributes, RULE_FRESH);
}

int tree_delete_folder(struct tree *tree, struct folder folder)
{
    struct key head, times;
    tree->known = (struct folder){0};
    forget_touch(tree, folder);
    int error = rules_add(tree, folder_key(&head, folder, TAG_HEAD), RULE_UNCHANGED);
    if (!error)
        error = notes_head(tree, folder, true);
    if (!error)
        error = rules_add(tree, folder_key(&times, folder, TAG_TIMES), RULE_EMPTY);
    if (!error && folder.ino == folder.table)
        error = upkeep_note_removal(tree, folder.table);
    if (!error)
        error = txn_delete(tree->txn, key_slice(&head), TXN_CHECKED);
    return error ? error : txn_delete(tree->txn, key_slice(&times), TXN_BLIND);
}

static int write_touch(struct tree *tree, struct folder folder, struct timespec when)
{
    struct key key;
    struct engine_value value;
    struct attributes attributes;
    int error = txn_get(tree->txn, folder_key(&key, folder, TAG_TIMES), TXN_UNTRACKED, &value);
    if (!error)
        error = times_decode(engine_value_slice(&value), &attributes);
    attributes.mtime = attributes.ctime = when;
    return error ? error : tree_save_times(tree, folder, &attributes);
}

int tree_finish_touch(struct tree *tree)
{
    return tree->touched_at.tv_sec ? write_touch(tree, tree->touched, tree->touched_at) : 0;
}

/* The first of several in a row is written, which adds its rule. The last is written later. */
int tree_touch(struct tree *tree, struct folder folder)
{
    if (folder_equal(folder, tree->touched)) {
        tree->touched_at = clock_wall();
        return 0;
    }
    int error = tree_finish_touch(tree);
    if (!error)
        error = write_touch(tree, folder, clock_wall());
    if (!error)
        tree->touched = folder;
    return error;
}

int tree_check_place(struct place place, mode_t mode)
{
    if (place.name.size > NAME_MAX)
        return -ENAMETOOLONG;
    bool at_root = place.folder.table == CATALOG_TABLE;
    return at_root && (!S_ISDIR(mode) || place.name.data[0] == '.') ? -EPERM : 0;
}

int tree_new_entry(struct tree *tree, struct place place, mode_t mode, struct owner owner,
                   struct entry *entry)
{
    int error = tree_check_place(place, mode);
    if (!error)
        error = tree_folder_rights(tree, place.folder, &entry->attributes);
    if (error)
        return error;
    if (entry->attributes.mode & S_ISGID) {
        owner.gid = entry->attributes.gid;
        mode |= S_ISDIR(mode) ? S_ISGID : 0;
    }
    struct timespec now = clock_wall();
    uint64_t ino = manager_next_serial(txn_manager(tree->txn));
    entry->attributes = (struct attributes){ino, mode, owner.uid, owner.gid, now, now, now, 0, ino};
    entry->xattrs_size = 0;
    return 0;
}

static enum rule_kind guard_for(const struct entry *entry)
{
    return S_ISDIR(entry->attributes.mode) ? RULE_UNCHANGED : RULE_LAST_WINS;
}

static int put_and_note(struct tree *tree, struct place place, const struct entry *entry)
{
    int error = tree_put_entry(tree, place, entry, guard_for(entry));
    return error ? error : notes_put(tree, place, entry);
}

int tree_add(struct tree *tree, struct place place, const struct entry *entry)
{
    uint64_t ino = entry->attributes.ino;
    int error = tree_touch(tree, place.folder);
    if (!error && place.folder.table == CATALOG_TABLE)
        error = txn_place_table(tree->txn, ino, ENGINE_BULK);
    if (!error && S_ISDIR(entry->attributes.mode))
        error = tree_put_folder(tree, subfolder(place.folder, ino), place, entry);
    return error ? error : put_and_note(tree, place, entry);
}

int tree_add_late(struct tree *tree, struct place place, const struct entry *entry,
                  struct timespec created)
{
    struct entry folder;
    int error = tree_folder(tree, place.folder, &folder, NULL);
    if (error)
        return error;
    stamp_folder(&folder.attributes, created);
    error = tree_save_times(tree, place.folder, &folder.attributes);
    return error ? error : put_and_note(tree, place, entry);
}

int tree_save(struct tree *tree, struct place place, struct entry *entry)
{
    if (!S_ISDIR(entry->attributes.mode)) {
        int error = content_own(tree, place.folder.table, entry);
        return error ? error : put_and_note(tree, place, entry);
    }
    struct folder folder = subfolder(place.folder, entry->attributes.ino);
    int error = tree_put_head(tree, folder, place, entry);
    return error ? error : tree_save_times(tree, folder, &entry->attributes);
}

static int remove_folder(struct tree *tree, struct folder folder)
{
    int error = tree_check_empty(tree, folder);
    if (!error)
        error = tree_delete_folder(tree, folder);
    if (!error && folder.ino == folder.table)
        error = txn_drop_table(tree->txn, folder.table);
    return error ? error : tree_note_move(tree, folder.ino, (struct place){.folder = folder});
}

int tree_remove(struct tree *tree, struct place place, const struct entry *entry)
{
    int error = S_ISDIR(entry->attributes.mode)
                    ? remove_folder(tree, subfolder(place.folder, entry->attributes.ino))
                    : content_drop(tree, place.folder.table, &entry->attributes);
    if (!error)
        error = tree_delete_entry(tree, place, guard_for(entry));
    if (!error)
        error = notes_del(tree, place, entry);
    return error ? error : tree_touch(tree, place.folder);
}

int tree_ensure_root(struct tree *tree, struct owner owner)
{
    struct entry root;
    int error = tree_folder(tree, ROOT_FOLDER, &root, NULL);
    if (error != -ENOENT)
        return error;
    struct timespec now = clock_wall();
    root.attributes =
        (struct attributes){ROOT_INO, S_IFDIR | 0755, owner.uid, owner.gid, now, now, now, 0, 0};
    root.xattrs_size = 0;
    return tree_put_folder(tree, ROOT_FOLDER, (struct place){.folder = ROOT_FOLDER}, &root);
}

int tree_ensure_procs(struct tree *tree)
{
    struct place place = {ROOT_FOLDER, slice_text(PROCS_TABLE)};
    struct entry entry;
    int error = tree_find(tree, place, &entry);
    if (error != -ENOENT)
        return error;
    error = tree_folder(tree, ROOT_FOLDER, &entry, NULL);
    if (error)
        return error;
    uint64_t ino = entry.attributes.ino = manager_next_serial(txn_manager(tree->txn));
    entry.attributes.mode = S_IFDIR | 0755;
    entry.xattrs_size = 0;
    error = txn_place_table(tree->txn, ino, ENGINE_HOT);
    if (!error)
        error = tree_put_folder(tree, subfolder(ROOT_FOLDER, ino), place, &entry);
    return error ? error : tree_put_entry(tree, place, &entry, RULE_UNCHANGED);
}
