/* A transaction's life. */
#include <stdlib.h>

#include "txn/txn_state.h"

static struct txn *new_txn(struct manager *manager, enum txn_start start, enum txn_level level)
{
    struct txn *txn = calloc(1, sizeof *txn);
    if (!txn)
        return NULL;
    txn->manager = manager;
    txn->start = start;
    txn->level = level;
    txn->snapshot.manager = manager;
    skiplist_init(&txn->writes, sizeof(struct write));
    skiplist_init(&txn->reads, 0);
    txn->spilled_writes =
        (struct spill){manager->spill_home, &manager->serial, .will_commit = true};
    txn->spilled_checks =
        (struct spill){manager->spill_home, &manager->serial, .will_commit = false};
    return txn;
}

int txn_begin(struct manager *manager, enum txn_start start, enum txn_level level, struct txn **out)
{
    struct txn *txn = *out = new_txn(manager, start, start == TXN_ALONE ? TXN_SNAPSHOT : level);
    if (!txn)
        return -ENOMEM;
    txn->latched = start == TXN_ALONE;
    if (txn->latched)
        pthread_mutex_lock(&manager->latch);
    txn->pin.may_write = true;
    manager_pin(manager, &txn->pin, start != TXN_AT_DURABLE);
    txn->snapshot.anchor = txn->pin.anchor;
    return 0;
}

int txn_begin_beside(struct txn *other, struct txn **out)
{
    struct txn *txn = *out = new_txn(other->manager, TXN_AT_DURABLE, TXN_SNAPSHOT);
    if (!txn)
        return -ENOMEM;
    manager_pin_again(txn->manager, &txn->pin, &other->pin);
    txn->snapshot.anchor = txn->pin.anchor;
    return 0;
}

void txn_end(struct txn *txn)
{
    if (!txn)
        return;
    if (txn->latched)
        pthread_mutex_unlock(&txn->manager->latch);
    manager_unpin(txn->manager, &txn->pin);
    txn_free_writes(txn);
    spill_clear(&txn->spilled_checks);
    skiplist_free_node(&txn->reads, txn->last_read);
    skiplist_free_all(&txn->reads);
    manager_refund(txn->manager, txn->charged);
    buffer_free(&txn->scans);
    buffer_free(&txn->conflict_key);
    snapshot_free(&txn->snapshot);
    free(txn->bulk_tables);
    free(txn);
}

void txn_refresh(struct txn *txn)
{
    if (txn->level != TXN_READ_COMMITTED)
        return;
    manager_unpin(txn->manager, &txn->pin);
    manager_pin(txn->manager, &txn->pin, txn->start != TXN_AT_DURABLE);
    snapshot_move_to(&txn->snapshot, txn->pin.anchor);
}

void txn_set_level(struct txn *txn, enum txn_level level)
{
    INVARIANT(txn->write_count == 0);
    txn->level = level;
}

void txn_set_read_only(struct txn *txn)
{
    INVARIANT(txn->write_count == 0);
    txn->pin.may_write = false;
}

void txn_require_settling(struct txn *txn)
{
    txn->must_settle = true;
}

void txn_set_freeing(struct txn *txn)
{
    txn->frees = true;
}

void txn_attach_note(struct txn *txn, struct note *note, txn_settler *finish)
{
    txn->note = note;
    txn->finish_note = finish;
}

struct manager *txn_manager(const struct txn *txn)
{
    return txn->manager;
}

enum txn_level txn_level(const struct txn *txn)
{
    return txn->level;
}

bool txn_is_alone(const struct txn *txn)
{
    return txn->start == TXN_ALONE;
}

hot_time txn_anchor(const struct txn *txn)
{
    return txn->snapshot.anchor;
}

size_t txn_read_count(const struct txn *txn)
{
    return txn->read_count;
}

size_t txn_write_count(const struct txn *txn)
{
    return txn->write_count;
}

int txn_charge(struct txn *txn, uint64_t bytes)
{
    int error = manager_charge(txn->manager, bytes);
    txn->charged += error ? 0 : bytes;
    return error;
}

void txn_refund(struct txn *txn, uint64_t bytes)
{
    manager_refund(txn->manager, bytes);
    txn->charged -= bytes;
}

int txn_check_room(struct txn *txn, uint64_t table, uint64_t bytes)
{
    enum engine_kind kind;
    int error = txn_table_engine(txn, table, &kind);
    if (error)
        return error;
    /* Keys and headers add a little to large values, and a fixed amount to small ones. */
    bytes += bytes / 32 + 4 * ITEM_OVERHEAD;
    bytes += txn->written[kind];
    struct manager *manager = txn->manager;
    error = manager_check_room(manager, kind, bytes);
    if (error != -ENOSPC || !manager->make_room)
        return error;
    if (!txn->latched)
        pthread_mutex_lock(&manager->latch);
    manager->make_room(manager, bytes);
    if (!txn->latched)
        pthread_mutex_unlock(&manager->latch);
    return manager_check_room(manager, kind, bytes);
}

int txn_raise_conflict(struct txn *txn, enum conflict_kind kind, struct slice key)
{
    txn->conflict_kind = kind;
    buffer_reset(&txn->conflict_key);
    buffer_append_slice(&txn->conflict_key, key);
    return -EBUSY;
}

struct slice txn_conflict(struct txn *txn, enum conflict_kind *kind)
{
    snapshot_move_to(&txn->snapshot, txn->pin.anchor);
    *kind = txn->conflict_kind;
    return buffer_slice(&txn->conflict_key);
}
