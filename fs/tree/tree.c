/* A tree's transaction, and reading from it. */
#include "fs/tree/notes.h"
#include "fs/tree/rules.h"

static void init(struct tree *tree)
{
    *tree = (struct tree){0};
    rules_init(tree);
}

int tree_begin(struct tree *tree, struct manager *manager, enum txn_start start,
               enum txn_level level)
{
    init(tree);
    return txn_begin(manager, start, level, &tree->txn);
}

int tree_begin_beside(struct tree *tree, struct tree *other)
{
    init(tree);
    return txn_begin_beside(other->txn, &tree->txn);
}

static int settle(void *tree)
{
    int error = rules_settle(tree);
    return error ? error : upkeep_settle(tree);
}

int tree_commit(struct tree *tree)
{
    int error = tree_finish_touch(tree);
    if (!error)
        error = upkeep_prepare(tree);
    if (!error)
        error = notes_attach(tree);
    return error ? error : txn_commit(tree->txn, settle, tree);
}

void tree_end(struct tree *tree)
{
    if (tree->charged)
        manager_refund(txn_manager(tree->txn), tree->charged);
    upkeep_free(&tree->upkeep);
    txn_end(tree->txn);
    skiplist_free_all(&tree->rules);
    buffer_free(&tree->moves);
    notes_free(tree);
    init(tree);
}

int tree_charge(struct tree *tree, uint64_t bytes)
{
    int error = manager_charge(txn_manager(tree->txn), bytes);
    tree->charged += error ? 0 : bytes;
    return error;
}

int tree_note_move(struct tree *tree, uint64_t ino, struct place place)
{
    if (!tree->keeps_moves)
        return 0;
    uint8_t numbers[4 * VARINT_MAX];
    uint8_t *end = put_varint(put_varint(numbers, ino), place.folder.table);
    end = put_varint(put_varint(end, place.folder.ino), place.name.size);
    int error = tree_charge(tree, end - numbers + place.name.size);
    if (error)
        return error;
    buffer_append(&tree->moves, numbers, end - numbers);
    buffer_append_slice(&tree->moves, place.name);
    return buffer_status(&tree->moves);
}

bool tree_next_move(struct slice *moves, struct move *move)
{
    struct decoder decoder = {.rest = *moves};
    move->ino = take_varint(&decoder);
    move->place.folder.table = take_varint(&decoder);
    move->place.folder.ino = take_varint(&decoder);
    move->place.name = take_slice(&decoder, take_varint(&decoder));
    *moves = decoder.rest;
    return !decoder.failed;
}

int tree_find(struct tree *tree, struct place place, struct entry *entry)
{
    if (place.name.size > NAME_MAX)
        return -ENAMETOOLONG;
    struct key key;
    struct engine_value value;
    int error = txn_get(tree->txn, entry_key(&key, place), TXN_TRACKED, &value);
    return error ? error : entry_decode(engine_value_slice(&value), entry);
}

bool tree_is_untouched(struct tree *tree, struct place place)
{
    struct key key;
    struct engine_value own, committed;
    return txn_get(tree->txn, entry_key(&key, place), TXN_UNTRACKED, &own) == 0 &&
           txn_get(tree->txn, key_slice(&key), TXN_COMMITTED, &committed) == 0 &&
           slice_equal(engine_value_slice(&own), engine_value_slice(&committed));
}

int tree_lookup(struct tree *tree, struct place place, struct entry *entry)
{
    int error = tree_find(tree, place, entry);
    if (error || !S_ISDIR(entry->attributes.mode))
        return error;
    return tree_folder(tree, subfolder(place.folder, entry->attributes.ino), entry, NULL);
}

static int read_head(struct tree *tree, struct folder folder, struct entry *entry,
                     struct head *head)
{
    struct key key;
    struct engine_value value;
    struct head ignored;
    entry->attributes = (struct attributes){.ino = folder.ino};
    int error = txn_get(tree->txn, folder_key(&key, folder, TAG_HEAD), TXN_TRACKED, &value);
    if (!error && tree->guards_rights)
        error = rules_add(tree, key_slice(&key), RULE_RIGHTS);
    return error ? error : head_decode(engine_value_slice(&value), head ? head : &ignored, entry);
}

int tree_folder(struct tree *tree, struct folder folder, struct entry *entry, struct head *head)
{
    struct key key;
    struct engine_value value;
    int error = read_head(tree, folder, entry, head);
    if (!error)
        error = txn_get(tree->txn, folder_key(&key, folder, TAG_TIMES), TXN_UNTRACKED, &value);
    if (!error)
        error = times_decode(engine_value_slice(&value), &entry->attributes);
    if (!error && tree->touched_at.tv_sec && folder_equal(folder, tree->touched))
        entry->attributes.mtime = entry->attributes.ctime = tree->touched_at;
    return error;
}

int tree_folder_rights(struct tree *tree, struct folder folder, struct attributes *attributes)
{
    if (!folder_equal(folder, tree->known) || txn_level(tree->txn) == TXN_READ_COMMITTED) {
        struct entry entry;
        int error = read_head(tree, folder, &entry, NULL);
        if (error)
            return error;
        tree->known = folder;
        tree->known_mode = entry.attributes.mode;
        tree->known_uid = entry.attributes.uid;
        tree->known_gid = entry.attributes.gid;
    }
    *attributes = (struct attributes){folder.ino, tree->known_mode, tree->known_uid,
                                      tree->known_gid, .size = 0};
    return 0;
}

struct listing {
    struct folder folder;
    size_t prefix_size;
    name_visitor *visit;
    void *context;
};

static int list_entry(void *context, struct slice key, struct slice value)
{
    struct listing *listing = context;
    mode_t type;
    uint64_t ino;
    int error = entry_identify(value, &type, &ino);
    struct place place = {listing->folder, slice_skip(key, listing->prefix_size)};
    return error || is_procs_table(place) ? error
                                          : listing->visit(listing->context, place.name, type, ino);
}

int tree_list(struct tree *tree, struct folder folder, struct slice from, enum direction direction,
              name_visitor *visit, void *context)
{
    struct key_range range;
    struct listing listing = {folder, entries_range(&range, folder).low.size, visit, context};
    if (from.size > NAME_MAX)
        return -ENAMETOOLONG;
    if (from.size && direction == FORWARD) {
        entry_key(&range.low, (struct place){folder, from});
    } else if (from.size) {
        entry_key(&range.high, (struct place){folder, from});
        range.high.data[range.high.size++] = 0;
    }
    return txn_scan(tree->txn, key_range_of(&range), direction, TXN_TRACKED, list_entry, &listing);
}

static int stop_at_first(void *context, UNUSED struct slice name, UNUSED mode_t type,
                         UNUSED uint64_t ino)
{
    *(int *)context = -ENOTEMPTY;
    return VISIT_STOP;
}

int tree_check_empty(struct tree *tree, struct folder folder)
{
    int verdict = 0;
    int error = tree_list(tree, folder, slice_of(NULL, 0), FORWARD, stop_at_first, &verdict);
    return error ? error : verdict;
}

/* Gives -ELOOP for a cycle, which it finds by comparing each step with one that it keeps for
 * longer and longer. */
int tree_check_outside(struct tree *tree, struct folder folder, uint64_t ino)
{
    uint64_t kept = 0;
    for (uint64_t steps = 1; folder.ino != ROOT_INO; steps++) {
        if (folder.ino == ino || folder.ino == kept)
            return folder.ino == ino ? -EINVAL : -ELOOP;
        if ((steps & (steps - 1)) == 0)
            kept = folder.ino;
        struct entry entry;
        struct head head;
        int error = tree_folder(tree, folder, &entry, &head);
        if (error)
            return error;
        folder.ino = head.parent;
    }
    return 0;
}
