/* Chunks are read untracked and written blindly: every change of one also writes the entry, and
 * that is where it conflicts. No chunk holds bytes beyond the record's end. */
#include "fs/tree/content.h"

#include "fs/tree/rules.h"

/* Asking for room may cost a system call, so a tree that has changed this much asks for as much
 * ahead. Others take room too, so the answer is good only briefly. */
#define ROOM_AHEAD (256 * KIB)
#define ROOM_LIFETIME (10 * MILLISECOND)
#define CHANGE_OVERHEAD 512

static uint64_t chunk_index(struct slice key)
{
    struct decoder decoder = {.rest = key_parse(key).name};
    return take_ordered(&decoder);
}

static int check_size(struct tree *tree, uint64_t table, uint64_t size)
{
    enum engine_kind kind;
    int error = txn_table_engine(tree->txn, table, &kind);
    return !error && size > record_max(kind) ? -EFBIG : error;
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
    int error = check_size(tree, table, size);
    return error ? error : check_room(tree, table, added);
}

void window_fill(const struct window *window, uint64_t start, struct slice bytes)
{
    uint64_t from = max_u64(start, window->offset);
    uint64_t until = min_u64(start + bytes.size, window->offset + window->size);
    if (from < until)
        memcpy(window->out + (from - window->offset), bytes.data + (from - start), until - from);
}

static int deliver_chunk(void *context, struct slice key, struct slice value)
{
    window_fill(context, chunk_index(key) * CHUNK_SIZE, value);
    return 0;
}

int content_read(struct tree *tree, uint64_t table, const struct entry *entry, uint64_t offset,
                 size_t size, uint8_t *out)
{
    const struct attributes *attributes = &entry->attributes;
    struct window window = {offset, size, out};
    if (size == 0)
        return 0;
    memset(out, 0, size);
    if (!is_chunked(attributes)) {
        window_fill(&window, 0, slice_of(entry->data, attributes->size));
        return 0;
    }
    struct key_range range;
    chunk_key(&range.low, table, attributes->content, offset / CHUNK_SIZE);
    chunk_key(&range.high, table, attributes->content, divide_up(offset + size, CHUNK_SIZE));
    return txn_scan(tree->txn, key_range_of(&range), FORWARD, TXN_UNTRACKED, deliver_chunk,
                    &window);
}

/* Takes chunks away, and puts them under another table or content unless `content` is 0. */
struct removal {
    struct tree *tree;
    uint64_t table;
    uint64_t content;
    bool copies_only;
};

static bool is_own(struct tree *tree, uint64_t table, const struct attributes *attributes)
{
    struct key key;
    return txn_level(tree->txn) != TXN_READ_COMMITTED ||
           rules_has(tree, chunk_key(&key, table, attributes->content, 0), RULE_FRESH);
}

static int remove_chunk(void *context, struct slice key, struct slice value)
{
    struct removal *removal = context;
    struct key target;
    int error = 0;
    if (removal->content)
        error = txn_put(removal->tree->txn,
                        chunk_key(&target, removal->table, removal->content, chunk_index(key)),
                        value, TXN_BLIND);
    return error || removal->copies_only ? error : txn_delete(removal->tree->txn, key, TXN_BLIND);
}

static int remove_chunks(struct removal removal, uint64_t table,
                         const struct attributes *attributes, uint64_t first)
{
    struct key_range range;
    if (!is_chunked(attributes))
        return 0;
    return txn_scan(removal.tree->txn, chunks_range(&range, table, attributes->content, first),
                    FORWARD, TXN_UNTRACKED, remove_chunk, &removal);
}

int content_drop(struct tree *tree, uint64_t table, const struct attributes *attributes)
{
    return is_own(tree, table, attributes) ? content_drop_committed(tree, table, attributes) : 0;
}

int content_drop_committed(struct tree *tree, uint64_t table, const struct attributes *attributes)
{
    return remove_chunks((struct removal){.tree = tree}, table, attributes, 0);
}

/* Puts the chunks under a new content id in `to_table`. */
static int adopt(struct tree *tree, uint64_t from_table, uint64_t to_table, struct entry *entry)
{
    struct key key;
    uint64_t content = manager_next_serial(txn_manager(tree->txn));
    struct removal removal = {tree, to_table, content,
                              !is_own(tree, from_table, &entry->attributes)};
    int error = rules_add(tree, chunk_key(&key, to_table, content, 0), RULE_FRESH);
    if (!error)
        error = remove_chunks(removal, from_table, &entry->attributes, 0);
    entry->attributes.content = content;
    return error;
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
    int error = check_size(tree, to_table, entry->attributes.size);
    if (error || txn_level(tree->txn) == TXN_READ_COMMITTED)
        return error ? error : adopt(tree, from_table, to_table, entry);
    return remove_chunks((struct removal){tree, to_table, entry->attributes.content, false},
                         from_table, &entry->attributes, 0);
}

/* Gives an empty value for a hole. */
static int get_chunk(struct tree *tree, struct slice key, struct engine_value *chunk)
{
    int error = txn_get(tree->txn, key, TXN_UNTRACKED, chunk);
    if (error)
        chunk->size = 0;
    return error == -ENOENT ? 0 : error;
}

/* Writes `bytes` at `offset` into a run of `size` bytes, with zeroes in any gap. Returns its size.
 */
static size_t patch(uint8_t *run, size_t size, size_t offset, struct slice bytes)
{
    if (offset > size)
        memset(run + size, 0, offset - size);
    slice_copy(run + offset, bytes);
    return max_u64(size, offset + bytes.size);
}

static int write_chunks(struct tree *tree, uint64_t table, uint64_t content, uint64_t offset,
                        struct slice bytes)
{
    int error = 0;
    while (!error && bytes.size) {
        size_t within = offset % CHUNK_SIZE;
        struct slice part = slice_of(bytes.data, min_u64(bytes.size, CHUNK_SIZE - within));
        struct key key;
        struct engine_value chunk;
        struct slice value = part;
        chunk_key(&key, table, content, offset / CHUNK_SIZE);
        if (part.size < CHUNK_SIZE) {
            error = get_chunk(tree, key_slice(&key), &chunk);
            value = slice_of(chunk.data, patch(chunk.data, chunk.size, within, part));
        }
        if (!error)
            error = txn_put(tree->txn, key_slice(&key), value, TXN_BLIND);
        offset += part.size;
        bytes = slice_skip(bytes, part.size);
    }
    return error;
}

static int grow(struct tree *tree, uint64_t table, struct entry *entry, uint64_t size)
{
    struct attributes *attributes = &entry->attributes;
    int error = size > INLINE_MAX ? claim_chunks(tree, table, entry) : 0;
    if (size <= INLINE_MAX)
        patch(entry->data, attributes->size, size, slice_of(NULL, 0));
    else if (!error && !is_chunked(attributes))
        error = write_chunks(tree, table, attributes->content, 0,
                             slice_of(entry->data, attributes->size));
    attributes->size = size;
    return error;
}

int content_write(struct tree *tree, uint64_t table, struct entry *entry, uint64_t offset,
                  struct slice bytes)
{
    if (bytes.size == 0)
        return 0;
    uint64_t size = max_u64(entry->attributes.size, offset + bytes.size);
    int error = check_size(tree, table, size);
    if (!error)
        error = grow(tree, table, entry, size);
    if (error)
        return error;
    if (size > INLINE_MAX)
        return write_chunks(tree, table, entry->attributes.content, offset, bytes);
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
    struct key key;
    struct engine_value last;
    int error = claim_chunks(tree, table, entry);
    if (!error)
        error =
            get_chunk(tree, chunk_key(&key, table, attributes->content, size / CHUNK_SIZE), &last);
    if (!error && size % CHUNK_SIZE && last.size > size % CHUNK_SIZE)
        error =
            txn_put(tree->txn, key_slice(&key), slice_of(last.data, size % CHUNK_SIZE), TXN_BLIND);
    return error ? error
                 : remove_chunks((struct removal){.tree = tree}, table, attributes,
                                 divide_up(size, CHUNK_SIZE));
}

int content_resize(struct tree *tree, uint64_t table, struct entry *entry, uint64_t size)
{
    struct attributes *attributes = &entry->attributes;
    if (size > attributes->size) {
        int error = check_size(tree, table, size);
        return error ? error : grow(tree, table, entry, size);
    }
    int error = is_chunked(attributes) ? shrink_chunks(tree, table, entry, size) : 0;
    if (size == 0 && attributes->size > 0)
        attributes->content = manager_next_serial(txn_manager(tree->txn));
    attributes->size = size;
    return error;
}
