#include "fs/index/postings.h"

#include "base/quote.h"
#include "fs/tree/content.h"

/* Each claim costs a read under the commit latch. */
#define CLAIM_BYTES_MAX (128 * KIB)

struct slice index_key_start(struct index_key *key, uint64_t table, uint8_t tag, uint64_t id)
{
    uint8_t *end = put_ordered(key->data, table);
    *end = tag;
    key->size = put_ordered(end + 1, id) - key->data;
    return index_key_slice(key);
}

struct slice index_key_append(struct index_key *key, struct slice bytes)
{
    INVARIANT(bytes.size <= sizeof key->data - key->size);
    key->size = slice_copy(key->data + key->size, bytes) - key->data;
    return index_key_slice(key);
}

struct range index_range(struct index_range *range, uint64_t table, uint8_t tag, uint64_t id)
{
    index_key_start(&range->low, table, tag, id);
    index_key_start(&range->high, table, tag, id + 1);
    return index_range_of(range);
}

struct slice posting_key(struct index_key *key, uint64_t table, const struct index *index,
                         struct posting posting)
{
    index_key_start(key, table, TAG_POSTING, index->id);
    index_key_append(key, posting.value);
    return index->unique ? index_key_slice(key) : index_key_append(key, posting.holder);
}

struct slice reverse_key(struct index_key *key, uint64_t table, uint64_t id, struct slice holder)
{
    index_key_start(key, table, TAG_REVERSE, id);
    return index_key_append(key, holder);
}

int posting_decode(const struct index *index, struct slice key, struct slice value,
                   struct posting *posting)
{
    struct key_parts parts = key_parse(key);
    bool is_reverse = parts.tag == TAG_REVERSE;
    struct decoder decoder = {.rest = is_reverse ? value : parts.name};
    posting->value = value_take(&decoder);
    posting->holder = is_reverse ? parts.name : index->unique ? value : decoder.rest;
    size_t left_over = is_reverse || index->unique ? decoder.rest.size : value.size;
    struct decoder holder = {.rest = posting->holder};
    take_ordered(&holder);
    bool has_name = !holder.failed && holder.rest.size > 0 && holder.rest.size <= NAME_MAX;
    return decoder.failed || left_over || !has_name ? -EIO : 0;
}

struct slice holder_of_entry(struct slice entry_key)
{
    struct decoder decoder = {.rest = entry_key};
    take_ordered(&decoder);
    take_byte(&decoder);
    return decoder.rest;
}

struct place holder_place(uint64_t table, struct slice holder)
{
    struct decoder decoder = {.rest = holder};
    uint64_t folder = take_ordered(&decoder);
    return (struct place){{table, folder ? folder : table}, decoder.rest};
}

struct stored {
    struct tree *tree;
    uint64_t table;
    struct entry entry;
};

static int read_stored(void *context, uint64_t offset, size_t size, uint8_t *out)
{
    struct stored *stored = context;
    return content_read(stored->tree, stored->table, &stored->entry, offset, size, out);
}

int postings_values(struct tree *tree, uint64_t table, const struct slice *entry,
                    const struct index_list *list, struct value *values)
{
    struct stored stored;
    stored.tree = tree;
    stored.table = table;
    stored.entry.attributes = (struct attributes){0};
    int error = entry ? entry_decode(*entry, &stored.entry) : 0;
    if (error)
        return error;
    uint64_t size = S_ISREG(stored.entry.attributes.mode) ? stored.entry.attributes.size : 0;
    return fields_extract((struct record_source){size, read_stored, &stored}, list, values);
}

/* A user who may be denied something learns neither the value nor who has it. */
void postings_complain(struct poster *poster, const struct index *index, struct posting ours,
                       struct slice theirs)
{
    struct buffer *out = poster->complaint;
    bool is_first = !poster->has_duplicate;
    poster->has_duplicate = true;
    if (!out || !is_first)
        return;
    struct name name;
    buffer_reset(out);
    tree_append_path(poster->tree, holder_place(poster->table, ours.holder), out);
    buffer_append_text(out, " has the same ");
    quote_append(out, index_field(index));
    buffer_append_text(out, " as ");
    if (poster->tree->guards_rights) {
        buffer_append_text(out, "another record");
    } else {
        tree_append_path(poster->tree, holder_place(poster->table, theirs), out);
        buffer_append_text(out, " (");
        quote_append(out, value_name(&name, ours.value));
        buffer_append_text(out, ")");
    }
    buffer_append_text(out, ", and that index is unique");
}

static int claim(struct poster *poster, struct slice key, struct slice holder)
{
    if (!poster->claims || poster->claims->size > CLAIM_BYTES_MAX)
        return txn_put(poster->txn, key, holder, TXN_CHECKED);
    /* If a committed record has the value, this transaction has written that, and it guards it. */
    struct engine_value committed;
    int error = txn_get(poster->txn, key, TXN_COMMITTED, &committed);
    if (error == -ENOENT) {
        changes_append(poster->claims, &(struct change){.key = key, .deleted = true});
        error = buffer_status(poster->claims);
    }
    return error ? error : txn_put(poster->txn, key, holder, TXN_BLIND);
}

/* Returns 1, 0 if another record has the unique value, or an error. */
static int post(struct poster *poster, const struct index *index, struct posting posting)
{
    struct index_key key;
    struct engine_value theirs;
    struct slice bytes = posting_key(&key, poster->table, index, posting);
    int error = index->unique ? txn_get(poster->txn, bytes, TXN_UNTRACKED, &theirs) : -ENOENT;
    if (!error) {
        postings_complain(poster, index, posting, engine_value_slice(&theirs));
        return 0;
    }
    if (error == -ENOENT)
        error = index->unique ? claim(poster, bytes, posting.holder)
                              : txn_put(poster->txn, bytes, slice_of(NULL, 0), TXN_BLIND);
    return error ? error : 1;
}

static int update_one(struct poster *poster, const struct index *index, struct posting wanted)
{
    struct index_key key, reverse;
    struct engine_value had;
    struct posting old = {0};
    struct slice back = reverse_key(&reverse, poster->table, index->id, wanted.holder);
    int error = txn_get(poster->txn, back, TXN_UNTRACKED, &had);
    if (!error)
        error = posting_decode(index, back, engine_value_slice(&had), &old);
    if (error && error != -ENOENT)
        return error;
    if (slice_equal(old.value, wanted.value))
        return 0;
    int status =
        old.value.size
            ? txn_delete(poster->txn, posting_key(&key, poster->table, index, old), TXN_BLIND)
            : 0;
    if (!status && wanted.value.size)
        status = post(poster, index, wanted);
    if (status)
        return status < 0 ? status : txn_put(poster->txn, back, wanted.value, TXN_BLIND);
    return old.value.size ? txn_delete(poster->txn, back, TXN_BLIND) : 0;
}

int postings_update(struct poster *poster, struct slice holder, const struct slice *entry)
{
    const struct index_list *list = poster->list;
    struct value values[INDEX_SLOTS];
    int error = postings_values(poster->tree, poster->table, entry, list, values);
    for (size_t i = 0; !error && i < list->count; i++)
        error =
            update_one(poster, &list->items[i], (struct posting){value_slice(&values[i]), holder});
    return error;
}
