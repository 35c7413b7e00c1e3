#include "check/keys.h"

#include "fs/tree/content.h"

bool keys_name_is_valid(struct folder folder, struct slice name)
{
    return name.size > 0 && name.size <= NAME_MAX && !memchr(name.data, '/', name.size) &&
           !memchr(name.data, '\0', name.size) && !slice_equal(name, slice_text(".")) &&
           !slice_equal(name, slice_text("..")) &&
           (folder.table != CATALOG_TABLE || name.data[0] != '.' ||
            is_procs_table((struct place){folder, name}));
}

bool keys_parse(struct slice key, struct key_parts *parts, uint64_t *index)
{
    *parts = key_parse(key);
    struct folder folder = {parts->table, parts->number};
    struct decoder decoder = {.rest = parts->name};
    struct key again;
    *index = take_ordered(&decoder);
    if (parts->number == UINT64_MAX)
        return false;
    switch (parts->tag) {
    case TAG_CHUNK:
        return *index <= BULK_RECORD_MAX / CHUNK_SIZE &&
               slice_equal(key, chunk_key(&again, parts->table, parts->number, *index));
    case TAG_ENTRY:
        return keys_name_is_valid(folder, parts->name) &&
               slice_equal(key, entry_key(&again, (struct place){folder, parts->name}));
    case TAG_HEAD:
    case TAG_TIMES:
        return slice_equal(key, folder_key(&again, folder, parts->tag));
    default:
        return false;
    }
}

static void set_middle(struct key *key, uint64_t table)
{
    uint8_t *end = put_ordered(key->data, table);
    *end = TAG_CHUNK + 1;
    key->size = end + 1 - key->data;
}

struct range keys_chunks_of(struct key_range *range, uint64_t table)
{
    table_range(range, table);
    set_middle(&range->high, table);
    return key_range_of(range);
}

struct range keys_names_of(struct key_range *range, uint64_t table)
{
    table_range(range, table);
    set_middle(&range->low, table);
    return key_range_of(range);
}

struct search {
    uint64_t *table;
    int status;
};

static int take_table(void *context, struct slice key, UNUSED struct slice value)
{
    struct search *search = context;
    struct key_range range;
    uint64_t table = key_table(key);
    bool valid = table != UINT64_MAX && range_holds(table_range(&range, table), key);
    search->status = valid ? 1 : -EILSEQ;
    if (valid)
        *search->table = table;
    return VISIT_STOP;
}

int keys_next_table(struct engine *engine, uint64_t *table)
{
    struct key_range range;
    struct range rest = {.low = table_range(&range, *table).low};
    struct search search = {table, 0};
    int error =
        engine->ops->scan(engine, engine->ops->now(engine), rest, FORWARD, take_table, &search);
    return error ? error : search.status;
}
