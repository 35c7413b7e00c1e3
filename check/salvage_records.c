/* Records. One gets its own name only if every byte of it is known; the remains of any other go to
 * lost+found, under a name that says so. */
#include <inttypes.h>
#include <stdio.h>

#include "check/salvage_state.h"
#include "fs/tree/content.h"

struct chunks {
    struct salvage *salvage;
    uint64_t table;
    uint64_t content;
    uint64_t size; /* no byte from here on belongs to the record */

    uint64_t next_index;
    uint64_t found;
    bool incomplete;

    uint64_t new_table;
    struct entry *new_entry;
};

static int scan_chunks(struct chunks *chunks, item_visitor *visit)
{
    struct key_range range;
    chunk_key(&range.low, chunks->table, chunks->content, 0);
    chunk_key(&range.high, chunks->table, chunks->content, divide_up(chunks->size, CHUNK_SIZE));
    return scratch_scan(salvage_keys(chunks->salvage), key_range_of(&range), visit, chunks);
}

/* An absent chunk means zeroes, unless it may have been in a gap. */
static void pass_absent(struct chunks *chunks, uint64_t until)
{
    struct key_range range;
    chunk_key(&range.low, chunks->table, chunks->content, chunks->next_index);
    chunk_key(&range.high, chunks->table, chunks->content, until);
    if (chunks->next_index < until &&
        salvage_gap(chunks->salvage, chunks->content, key_range_of(&range)))
        chunks->incomplete = true;
    chunks->next_index = until + 1;
}

static int inspect_chunk(void *context, struct slice key, struct slice value)
{
    struct chunks *chunks = context;
    struct key_parts parts;
    uint64_t index;
    if (!keys_parse(key, &parts, &index))
        return 0;
    pass_absent(chunks, index);
    chunks->found++;
    chunks->incomplete |= value.size > CHUNK_SIZE;
    return 0;
}

static int copy_chunk(void *context, struct slice key, struct slice value)
{
    struct chunks *chunks = context;
    struct refuge *refuge = &chunks->salvage->refuge;
    struct key_parts parts;
    uint64_t index;
    if (!keys_parse(key, &parts, &index))
        return 0;
    value.size = min_u64(min_u64(value.size, CHUNK_SIZE), chunks->size - index * CHUNK_SIZE);
    int error = content_write(&refuge->tree, chunks->new_table, chunks->new_entry,
                              index * CHUNK_SIZE, value);
    if (!error)
        error = check_progress(refuge->options, "copying records", refuge->result->records, 0);
    return error ? error : refuge_pace(refuge, value.size);
}

/* Without `sized` the record ends with its last chunk. */
static int copy_chunked(struct chunks *chunks, struct entry *entry, struct place place, bool sized)
{
    struct refuge *refuge = &chunks->salvage->refuge;
    struct note taken = {NOTE_CONTENT, chunks->table, chunks->content};
    refuge_renumber(refuge, entry);
    chunks->new_table = place.folder.table;
    chunks->new_entry = entry;
    int error = scratch_note(&chunks->salvage->notes, taken, NULL, 0);
    if (!error)
        error = scan_chunks(chunks, copy_chunk);
    if (!error && sized && entry->attributes.size < chunks->size)
        error = content_resize(&refuge->tree, place.folder.table, entry, chunks->size);
    return error ? error : refuge_add(refuge, place, entry);
}

/* Completes the line of a loss. */
static int keep_remains(struct chunks *chunks, struct entry *entry, bool sized)
{
    struct refuge *refuge = &chunks->salvage->refuge;
    char stem[64], name[NAME_MAX + 1];
    struct place place;
    snprintf(stem, sizeof stem, "content-%" PRIu64 ".partial", chunks->content);
    int error = refuge_shelter(refuge, stem, name, &place);
    if (error)
        return error;
    entry->attributes.mode = S_IFREG | (entry->attributes.mode & ACCESSPERMS);
    buffer_append_text(&refuge->line, "; what is left, with zeroes for the rest, is ");
    tree_append_path(&refuge->tree, place, &refuge->line);
    error = copy_chunked(chunks, entry, place, sized);
    return error ? error : refuge_lose(refuge, "%s", "");
}

static int give_up(struct chunks *chunks, struct entry *entry, struct place place)
{
    struct refuge *refuge = &chunks->salvage->refuge;
    tree_append_path(&refuge->tree, place, &refuge->line);
    if (chunks->found == 0)
        return refuge_lose(refuge, ": the record is lost");
    buffer_append_text(&refuge->line, ": a part of the record is lost");
    return keep_remains(chunks, entry, true);
}

int salvage_record(struct salvage *salvage, uint64_t table, struct entry *entry, struct place place)
{
    struct refuge *refuge = &salvage->refuge;
    uint64_t size = entry->attributes.size;
    struct chunks chunks = {salvage, table, entry->attributes.content, size, .found = 0};
    int error = 0;
    if (size > record_max(salvage->kind))
        return give_up(&chunks, entry, place);
    if (is_chunked(&entry->attributes)) {
        error = scan_chunks(&chunks, inspect_chunk);
        pass_absent(&chunks, divide_up(size, CHUNK_SIZE));
        if (error || chunks.incomplete)
            return error ? error : give_up(&chunks, entry, place);
        error = copy_chunked(&chunks, entry, place, true);
    } else {
        refuge_renumber(refuge, entry);
        entry->attributes.size = size;
        error = refuge_add(refuge, place, entry);
    }
    refuge->result->records++;
    refuge->result->bytes += size;
    return error;
}

static int keep_if_stray(void *context, struct slice key, UNUSED struct slice value)
{
    struct chunks *chunks = context;
    struct salvage *salvage = chunks->salvage;
    struct key_parts parts;
    uint64_t index;
    if (!keys_parse(key, &parts, &index) || parts.number == chunks->content)
        return 0;
    chunks->content = parts.number;
    int taken = scratch_recall(&salvage->notes,
                               (struct note){NOTE_CONTENT, parts.table, parts.number}, NULL, 0);
    if (taken)
        return taken < 0 ? taken : 0;
    struct entry entry;
    refuge_default_entry(&entry, S_IFREG);
    buffer_append_text(&salvage->refuge.line, "the name and size of a record are lost");
    int error = keep_remains(chunks, &entry, false);
    return error ? error : refuge_save_list(&salvage->refuge);
}

int salvage_stray_chunks(struct salvage *salvage, uint64_t table)
{
    struct key_range range;
    struct chunks chunks = {salvage, table, .size = BULK_RECORD_MAX};
    return scratch_scan(salvage_keys(salvage), keys_chunks_of(&range, table), keep_if_stray,
                        &chunks);
}
