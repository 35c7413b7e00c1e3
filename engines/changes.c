#include "engines/changes.h"

void changes_append(struct buffer *changes, const struct change *change)
{
    INVARIANT(change->key.size > 0 && change->key.size <= ENGINE_KEY_MAX);
    INVARIANT(change->key.size + change->value.size <= ENGINE_ITEM_MAX);
    uint8_t sizes[2 * VARINT_MAX];
    uint8_t *end = put_varint(sizes, change->key.size);
    end = put_varint(end, change->deleted ? 0 : change->value.size + 1);
    buffer_append(changes, sizes, end - sizes);
    buffer_append_slice(changes, change->key);
    if (!change->deleted)
        buffer_append_slice(changes, change->value);
}

bool changes_next(struct slice *changes, struct change *change)
{
    struct decoder decoder = {.rest = *changes};
    uint64_t key_size = take_varint(&decoder);
    uint64_t value_tag = take_varint(&decoder);
    change->deleted = value_tag == 0;
    change->key = take_slice(&decoder, key_size);
    change->value = take_slice(&decoder, change->deleted ? 0 : value_tag - 1);
    if (decoder.failed || key_size == 0 || key_size > ENGINE_KEY_MAX ||
        key_size + change->value.size > ENGINE_ITEM_MAX)
        return false;
    *changes = decoder.rest;
    return true;
}

bool changes_valid(struct slice changes)
{
    struct slice previous = {0};
    for (struct change change; changes_next(&changes, &change); previous = change.key) {
        if (slice_compare(previous, change.key) >= 0)
            return false;
    }
    return changes.size == 0;
}
