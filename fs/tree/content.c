/* No chunk holds bytes beyond the record's end. */
#include "fs/tree/content.h"

#include "fs/tree/rules.h"

/* Asking for room may cost a system call, so a tree that has changed this much asks for as much
 * ahead. Others take room too, so the answer is good only briefly. */
#define ROOM_AHEAD (256 * KIB)
#define ROOM_LIFETIME (10 * MILLISECOND)
#define CHANGE_OVERHEAD 512

static struct chunk_set chunks_of(struct tree *tree, uint64_t table,
                                  const struct attributes *attributes)
{
    return (struct chunk_set){tree->txn, table, attributes->content};
}

int content_check_size(struct tree *tree, uint64_t table, uint64_t size)
{
    enum engine_kind kind;
    int error = txn_table_engine(tree->txn, table, &kind);
    if (error || size > record_max(kind))
        return error ? error : -EFBIG;
    return size > HOT_RECORD_MAX ? txn_require_bulk(tree->txn, table) : 0;
}

static int check_room(struct tree *tree, uint64_t table, uint64_t added)
{
    struct allowance *allowance = &tree->allowance;
    uint64_t cost = added + CHANGE_OVERHEAD;
    bool is_large = allowance->asked >= ROOM_AHEAD;
    allowance->asked += cost;
    if (!is_large || allowance->is_refused)
        return txn_check_room(tree->txn, table, added);
    uint64_t now = clock_steady();
    if (table == allowance->table && cost <= allowance->bytes && now < allowance->until) {
        allowance->bytes -= cost;
        return 0;
    }
    int error = txn_check_room(tree->txn, table, added + ROOM_AHEAD);
    allowance->table = table;
    allowance->bytes = error ? 0 : ROOM_AHEAD;
    allowance->until = now + ROOM_LIFETIME;
    allowance->is_refused = error == -ENOSPC;
    return allowance->is_refused ? txn_check_room(tree->txn, table, added) : error;
}

int content_check(struct tree *tree, uint64_t table, uint64_t size, uint64_t added)
{
    int error = content_check_size(tree, table, size);
    return error ? error : check_room(tree, table, added);
}

int content_read(struct tree *tree, uint64_t table, const struct entry *entry, uint64_t offset,
                 size_t size, uint8_t *out)
{
    const struct attributes *attributes = &entry->attributes;
    struct window window = {offset, size, out};
    if (size == 0)
        return 0;
    if (is_chunked(attributes))
        return chunks_read(chunks_of(tree, table, attributes), window);
    memset(out, 0, size);
    window_fill(&window, 0, slice_of(entry->data, attributes->size));
    return 0;
}

static bool is_own(struct tree *tree, uint64_t table, const struct attributes *attributes)
{
    struct key key;
    return txn_level(tree->txn) != TXN_READ_COMMITTED ||
           rules_has(tree, chunk_key(&key, table, attributes->content, 0), RULE_FRESH);
}

int content_drop(struct tree *tree, uint64_t table, const struct attributes *attributes)
{
    return is_own(tree, table, attributes) ? content_drop_committed(tree, table, attributes) : 0;
}

int content_drop_committed(struct tree *tree, uint64_t table, const struct attributes *attributes)
{
    return is_chunked(attributes)
               ? chunks_cut(chunks_of(tree, table, attributes), attributes->size, 0)
               : 0;
}

/* Puts the chunks under that content id in `to_table`. */
static int carry(struct tree *tree, uint64_t from_table, uint64_t to_table, uint64_t content,
                 struct attributes *attributes)
{
    int error = is_chunked(attributes)
                    ? chunks_copy(chunks_of(tree, from_table, attributes),
                                  (struct chunk_set){tree->txn, to_table, content})
                    : 0;
    if (!error)
        error = content_drop(tree, from_table, attributes);
    attributes->content = content;
    return error;
}

/* Likewise, under a new id. */
static int adopt(struct tree *tree, uint64_t from_table, uint64_t to_table, struct entry *entry)
{
    struct key key;
    uint64_t content = manager_next_serial(txn_manager(tree->txn));
    int error = rules_add(tree, chunk_key(&key, to_table, content, 0), RULE_FRESH);
    return error ? error : carry(tree, from_table, to_table, content, &entry->attributes);
}

/* Prepares a change after which the record has, or before which it had, chunks. */
static int claim_chunks(struct tree *tree, uint64_t table, struct entry *entry)
{
    return is_own(tree, table, &entry->attributes) ? 0 : adopt(tree, table, table, entry);
}

int content_own(struct tree *tree, uint64_t table, struct entry *entry)
{
    return is_chunked(&entry->attributes) ? claim_chunks(tree, table, entry) : 0;
}

int content_move(struct tree *tree, uint64_t from_table, uint64_t to_table, struct entry *entry)
{
    if (from_table == to_table || !is_chunked(&entry->attributes))
        return 0;
    int error = content_check_size(tree, to_table, entry->attributes.size);
    if (error || txn_level(tree->txn) == TXN_READ_COMMITTED)
        return error ? error : adopt(tree, from_table, to_table, entry);
    return carry(tree, from_table, to_table, entry->attributes.content, &entry->attributes);
}

static int grow(struct tree *tree, uint64_t table, struct entry *entry, uint64_t size)
{
    struct attributes *attributes = &entry->attributes;
    int error = size > INLINE_MAX ? claim_chunks(tree, table, entry) : 0;
    if (size <= INLINE_MAX)
        run_patch(entry->data, attributes->size, size, slice_of(NULL, 0));
    else if (!error && !is_chunked(attributes))
        error = chunks_write(chunks_of(tree, table, attributes), 0,
                             &(struct slice){entry->data, attributes->size});
    attributes->size = size;
    return error;
}

int content_write(struct tree *tree, uint64_t table, struct entry *entry, uint64_t offset,
                  struct slice bytes)
{
    if (bytes.size == 0)
        return 0;
    uint64_t size = max_u64(entry->attributes.size, offset + bytes.size);
    int error = content_check_size(tree, table, size);
    if (!error)
        error = grow(tree, table, entry, size);
    if (error)
        return error;
    if (size > INLINE_MAX)
        return chunks_write(chunks_of(tree, table, &entry->attributes), offset, &bytes);
    slice_copy(entry->data + offset, bytes);
    return 0;
}

static int shrink_chunks(struct tree *tree, uint64_t table, struct entry *entry, uint64_t size)
{
    struct attributes *attributes = &entry->attributes;
    if (size <= INLINE_MAX) {
        int error = content_read(tree, table, entry, 0, size, entry->data);
        return error ? error : content_drop(tree, table, attributes);
    }
    int error = claim_chunks(tree, table, entry);
    return error ? error : chunks_cut(chunks_of(tree, table, attributes), attributes->size, size);
}

int content_resize(struct tree *tree, uint64_t table, struct entry *entry, uint64_t size)
{
    struct attributes *attributes = &entry->attributes;
    if (size > attributes->size) {
        int error = content_check_size(tree, table, size);
        return error ? error : grow(tree, table, entry, size);
    }
    int error = is_chunked(attributes) ? shrink_chunks(tree, table, entry, size) : 0;
    if (size == 0 && attributes->size > 0)
        attributes->content = manager_next_serial(txn_manager(tree->txn));
    attributes->size = size;
    return error;
}
