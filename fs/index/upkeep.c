#include "fs/index/upkeep.h"

#include "base/array.h"
#include "fs/index/postings.h"

#define PENDING_BYTES_MAX (64 * KIB)

struct written_table {
    uint64_t table;
    bool was_removed;
    bool needs_settling;
    hot_time prepared_at;
    /* NULL, or the indexes whose postings it has begun to write outside the latch. */
    struct index_list *early;
    /* Whether those postings are up to date, but for the entries in `pending`. */
    bool is_followed;
    struct buffer pending; /* keys, as changes */
    struct buffer claims;
};

void upkeep_free(struct upkeep *upkeep)
{
    for (size_t i = 0; i < upkeep->count; i++) {
        free(upkeep->tables[i].early);
        buffer_free(&upkeep->tables[i].pending);
        buffer_free(&upkeep->tables[i].claims);
    }
    free(upkeep->tables);
    txn_end(upkeep->shadow);
    buffer_free(&upkeep->complaint);
}

static struct written_table *find_table(struct upkeep *upkeep, uint64_t table)
{
    for (size_t i = upkeep->count; i-- > 0;) {
        if (upkeep->tables[i].table == table)
            return &upkeep->tables[i];
    }
    return NULL;
}

/* Returns NULL without memory. */
static struct written_table *add_table(struct upkeep *upkeep, uint64_t table)
{
    struct written_table *written = find_table(upkeep, table);
    if (written || ARRAY_RESERVE(upkeep->tables, upkeep->capacity, upkeep->count + 1))
        return written;
    upkeep->tables[upkeep->count].table = table;
    return &upkeep->tables[upkeep->count++];
}

int upkeep_note_entry(struct tree *tree, struct slice key)
{
    uint64_t table = key_table(key);
    if (table == CATALOG_TABLE)
        return 0;
    struct written_table *written = add_table(&tree->upkeep, table);
    if (!written || !written->is_followed)
        return written ? 0 : -ENOMEM;
    changes_append(&written->pending, &(struct change){.key = key, .deleted = true});
    written->is_followed = !written->pending.failed && written->pending.size <= PENDING_BYTES_MAX;
    return 0;
}

int upkeep_note_removal(struct tree *tree, uint64_t table)
{
    struct written_table *written = add_table(&tree->upkeep, table);
    if (!written)
        return -ENOMEM;
    written->was_removed = true;
    return 0;
}

static int post_change(void *poster, const struct change *entry)
{
    return postings_update(poster, holder_of_entry(entry->key),
                           entry->deleted ? NULL : &entry->value);
}

static int post_pending(struct poster *poster, struct slice keys)
{
    int error = 0;
    for (struct change entry; !error && changes_next(&keys, &entry);) {
        struct engine_value value;
        error = txn_get(poster->tree->txn, entry.key, TXN_UNTRACKED, &value);
        entry.deleted = error == -ENOENT;
        if (!error)
            entry.value = engine_value_slice(&value);
        if (!error || entry.deleted)
            error = post_change(poster, &entry);
    }
    return error;
}

/* Goes through the entries of `pending`, or else all that are written. A value that seems taken may
 * be given up by a record that comes later, so a duplicate counts only in a second pass. */
static int post_written(struct poster *poster, const struct buffer *pending)
{
    struct key_range range;
    int error = 0;
    for (int pass = 0; !error && (pass == 0 || (pass == 1 && poster->has_duplicate)); pass++) {
        poster->has_duplicate = false;
        poster->complaint = pass ? &poster->tree->upkeep.complaint : NULL;
        error = pending
                    ? post_pending(poster, buffer_slice(pending))
                    : txn_scan_writes(poster->tree->txn, all_entries_range(&range, poster->table),
                                      post_change, poster);
    }
    return error ? error : poster->has_duplicate ? -EEXIST : 0;
}

/* Makes the postings for `list` in `txn`, outside the latch. */
static int follow(struct tree *tree, struct written_table *written, struct txn *txn,
                  const struct index_list *list)
{
    struct poster poster = {tree, txn, written->table, list, .claims = NULL};
    if (txn == tree->txn) {
        if (!written->early && !(written->early = malloc(sizeof *list)))
            return -ENOMEM;
        *written->early = *list;
        poster.claims = &written->claims;
    }
    int error = post_written(&poster, written->is_followed ? &written->pending : NULL);
    written->is_followed = !error;
    buffer_reset(&written->pending);
    if (error && error != -EEXIST)
        tree->upkeep.failure = error;
    return error;
}

static int renew_shadow(struct tree *tree)
{
    struct upkeep *upkeep = &tree->upkeep;
    if (upkeep->shadow && txn_anchor(upkeep->shadow).tick == txn_anchor(tree->txn).tick)
        return 0;
    txn_end(upkeep->shadow);
    for (size_t i = 0; i < upkeep->count; i++)
        upkeep->tables[i].is_followed = false;
    return txn_begin_beside(tree->txn, &upkeep->shadow);
}

int upkeep_reader(struct tree *tree, uint64_t table, struct txn **txn)
{
    struct written_table *written = find_table(&tree->upkeep, table);
    *txn = tree->txn;
    if (!written || tree->upkeep.failure)
        return tree->upkeep.failure;
    struct index_list list;
    int error = definitions_load(tree->txn, table, TXN_COMMITTED, &list);
    definitions_filter(&list, index_is_ready);
    if (!error && txn_level(tree->txn) == TXN_READ_COMMITTED) {
        error = renew_shadow(tree);
        *txn = tree->upkeep.shadow;
    }
    if (!error && list.count)
        error = follow(tree, written, *txn, &list);
    return error == -EEXIST ? 0 : error;
}

static int erase_key(void *txn, struct slice key, UNUSED struct slice value)
{
    return txn_delete(txn, key, TXN_BLIND);
}

static int erase_written(void *txn, const struct change *change)
{
    return change->deleted ? 0 : txn_delete(txn, change->key, TXN_BLIND);
}

/* Deletes all keys of the index, or just those that the transaction has put. */
static int erase(struct txn *txn, uint64_t table, uint64_t id, bool all)
{
    static const uint8_t tags[] = {TAG_REVERSE, TAG_POSTING};
    int error = 0;
    for (size_t i = 0; !error && i < COUNT_OF(tags); i++) {
        struct index_range bounds;
        struct range range = index_range(&bounds, table, tags[i], id);
        error = all ? txn_scan(txn, range, FORWARD, TXN_UNTRACKED, erase_key, txn)
                    : txn_scan_writes(txn, range, erase_written, txn);
    }
    return error;
}

static int erase_all(struct txn *txn, uint64_t table, const struct index_list *list)
{
    int error = 0;
    for (size_t i = 0; !error && i < list->count; i++)
        error = erase(txn, table, list->items[i].id, true);
    return error;
}

/* Takes back the postings of indexes that have been dropped since the snapshot, and leaves in
 * `list` those that have none yet. */
static int sort_out_early(struct txn *txn, struct written_table *written, struct index_list *list)
{
    int error = 0;
    for (size_t i = 0; !error && written->early && i < written->early->count; i++) {
        uint64_t id = written->early->items[i].id;
        struct index *now = definitions_find(list, id);
        if (now && index_is_live(now))
            *now = list->items[--list->count];
        else
            error = erase(txn, written->table, id, false);
    }
    return error;
}

/* Another commit has given the value to `theirs`. If this one no longer wants it, its deletion must
 * not take that posting away. */
static int lose_claim(struct tree *tree, struct written_table *written, struct slice key,
                      struct slice theirs)
{
    struct engine_value ours;
    int error = txn_get(tree->txn, key, TXN_UNTRACKED, &ours);
    if (error)
        return error == -ENOENT ? txn_put(tree->txn, key, theirs, TXN_BLIND) : error;
    /* A key can be claimed twice, and so may have been given back already. */
    if (slice_equal(engine_value_slice(&ours), theirs))
        return 0;
    struct key_parts parts = key_parse(key);
    struct poster poster = {tree, .table = written->table, .complaint = &tree->upkeep.complaint};
    postings_complain(&poster, definitions_find(written->early, parts.number),
                      (struct posting){parts.name, engine_value_slice(&ours)}, theirs);
    return -EEXIST;
}

static int settle_claims(struct tree *tree, struct written_table *written)
{
    struct slice claims = buffer_slice(&written->claims);
    int error = 0;
    for (struct change claim; !error && changes_next(&claims, &claim);) {
        struct engine_value theirs;
        error = txn_get(tree->txn, claim.key, TXN_COMMITTED, &theirs);
        if (!error)
            error = lose_claim(tree, written, claim.key, engine_value_slice(&theirs));
        else if (error == -ENOENT)
            error = 0;
    }
    return error;
}

static int settle_table(struct tree *tree, struct written_table *written)
{
    struct txn *txn = tree->txn;
    if (!written->needs_settling && txn_manager(txn)->catalog_changed <= written->prepared_at.tick)
        return settle_claims(tree, written);
    struct index_list list;
    int error = definitions_load(txn, written->table, TXN_COMMITTED, &list);
    if (!error && written->was_removed) {
        error = erase_all(txn, written->table, &list);
        bool had_any = list.count > 0;
        list.count = 0;
        return error || !had_any ? error : definitions_save(txn, written->table, &list);
    }
    if (!error)
        error = sort_out_early(txn, written, &list);
    if (!error)
        error = settle_claims(tree, written);
    definitions_filter(&list, index_is_live);
    struct poster poster = {tree, txn, written->table, &list, .claims = NULL};
    return error || !list.count ? error : post_written(&poster, NULL);
}

static int prepare_table(struct tree *tree, struct written_table *written)
{
    struct txn *txn = tree->txn;
    if (txn_is_alone(txn)) {
        written->needs_settling = true;
        return settle_table(tree, written);
    }
    struct index_list list;
    written->prepared_at = txn_anchor(txn);
    int error = definitions_load(txn, written->table, TXN_COMMITTED, &list);
    if (error || list.count == 0)
        return error;
    bool is_late = txn_level(txn) == TXN_READ_COMMITTED;
    written->needs_settling = is_late || written->was_removed;
    for (size_t i = 0; i < list.count; i++)
        written->needs_settling |= list.items[i].state == INDEX_BUILDING;
    if (written->needs_settling)
        txn_require_settling(txn);
    if (written->was_removed)
        return erase_all(txn, written->table, &list);
    definitions_filter(&list, index_is_ready);
    return is_late || list.count == 0 ? 0 : follow(tree, written, txn, &list);
}

static int each_table(struct tree *tree, int (*visit)(struct tree *, struct written_table *))
{
    int error = tree->upkeep.failure;
    for (size_t i = 0; !error && i < tree->upkeep.count; i++)
        error = visit(tree, &tree->upkeep.tables[i]);
    return error;
}

int upkeep_prepare(struct tree *tree)
{
    return each_table(tree, prepare_table);
}

int upkeep_settle(struct tree *tree)
{
    return each_table(tree, settle_table);
}
