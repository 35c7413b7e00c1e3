/* A transaction's life, and its private writes. */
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
    skiplist_init(&txn->writes, sizeof(struct write));
    skiplist_init(&txn->reads, 0);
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
    txn->anchor = txn->pin.anchor;
    return 0;
}

int txn_begin_beside(struct txn *other, struct txn **out)
{
    struct txn *txn = *out = new_txn(other->manager, TXN_AT_DURABLE, TXN_SNAPSHOT);
    if (!txn)
        return -ENOMEM;
    manager_pin_again(txn->manager, &txn->pin, &other->pin);
    txn->anchor = txn->pin.anchor;
    return 0;
}

void txn_end(struct txn *txn)
{
    if (!txn)
        return;
    if (txn->latched)
        pthread_mutex_unlock(&txn->manager->latch);
    manager_unpin(txn->manager, &txn->pin);
    for (struct skipnode *node = txn->writes.first[0]; node; node = skipnode_next(node))
        free(SKIPNODE_PAYLOAD(struct write, node)->value);
    skiplist_free_all(&txn->writes);
    skiplist_free_all(&txn->reads);
    manager_refund(txn->manager, txn->charged);
    buffer_free(&txn->scans);
    buffer_free(&txn->conflict_key);
    free(txn->routes);
    free(txn);
}

void txn_move_to(struct txn *txn, hot_time anchor)
{
    if (anchor.tick == txn->anchor.tick)
        return;
    if (txn->manager->catalog_changed > min_u64(anchor.tick, txn->anchor.tick))
        txn->route_count = 0;
    txn->anchor = anchor;
    txn->crossed = false;
}

void txn_refresh(struct txn *txn)
{
    if (txn->level != TXN_READ_COMMITTED)
        return;
    manager_unpin(txn->manager, &txn->pin);
    manager_pin(txn->manager, &txn->pin, txn->start != TXN_AT_DURABLE);
    txn_move_to(txn, txn->pin.anchor);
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
    return txn->anchor;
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

static int find_or_add_write(struct txn *txn, struct slice key, struct skipnode **node)
{
    *node = skiplist_find(&txn->writes, key);
    if (*node)
        return 0;
    int error = txn_charge(txn, ITEM_OVERHEAD + key.size);
    if (error)
        return error;
    *node = skiplist_new_node(&txn->writes, key);
    if (!*node)
        return -ENOMEM;
    skiplist_insert(&txn->writes, *node);
    txn->write_count++;
    return 0;
}

/* A node's `user_word` is the room that its value has been charged for. */
static int set_value(struct txn *txn, struct skipnode *node, struct slice value)
{
    struct write *write = SKIPNODE_PAYLOAD(struct write, node);
    if (value.size > node->user_word) {
        int error = txn_charge(txn, value.size - node->user_word);
        uint8_t *grown = error ? NULL : realloc(write->value, value.size);
        if (!grown)
            return error ? error : -ENOMEM;
        write->value = grown;
        node->user_word = (uint32_t)value.size;
    }
    /* The bytes may be this very value, as a scan hands it out. */
    if (value.size)
        memmove(write->value, value.data, value.size);
    write->size = value.size;
    return 0;
}

static uint64_t engine_cost(struct skipnode *node)
{
    return node->user_flags & WRITE_PUT
               ? ITEM_OVERHEAD + node->key_size + SKIPNODE_PAYLOAD(struct write, node)->size
               : 0;
}

static int write_key(struct txn *txn, const struct change *change, enum txn_writing writing)
{
    /* A table that has gone meanwhile shows at commit. */
    enum engine_kind kind = ENGINE_BULK;
    int error = txn_table_engine(txn, key_table(change->key), &kind);
    struct skipnode *node = NULL;
    if (!error || error == -ENOENT)
        error = find_or_add_write(txn, change->key, &node);
    if (error)
        return error;
    uint64_t cost_before = engine_cost(node);
    error = set_value(txn, node, change->value);
    if (error)
        return error;
    node->user_flags = (node->user_flags & WRITE_CHECKED) |
                       (change->deleted ? WRITE_DELETE : WRITE_PUT) |
                       (writing == TXN_CHECKED ? WRITE_CHECKED : 0);
    txn->written[kind] += engine_cost(node) - min_u64(cost_before, txn->written[kind]);
    return 0;
}

int txn_put(struct txn *txn, struct slice key, struct slice value, enum txn_writing writing)
{
    INVARIANT(key.size <= ENGINE_KEY_MAX && key.size + value.size <= ENGINE_ITEM_MAX);
    return write_key(txn, &(struct change){key, value, false}, writing);
}

int txn_delete(struct txn *txn, struct slice key, enum txn_writing writing)
{
    return write_key(txn, &(struct change){.key = key, .deleted = true}, writing);
}

int txn_include(struct txn *txn, struct txn *other)
{
    int error = 0;
    for (struct skipnode *node = other->writes.first[0]; !error && node;
         node = skipnode_next(node)) {
        struct change change = write_change(node);
        if (write_is_live(node))
            error = write_key(txn, &change, TXN_BLIND);
    }
    return error;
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
    txn_move_to(txn, txn->pin.anchor);
    *kind = txn->conflict_kind;
    return buffer_slice(&txn->conflict_key);
}
