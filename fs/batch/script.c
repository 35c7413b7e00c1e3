/* In the spool a line is a header, its path, its text, and for a `putn` its bytes. */
#include "fs/batch/script.h"

struct header {
    int64_t number;
    uint32_t path_size;
    uint32_t text_size : 24;
    uint32_t verb : 8;
};

void script_init(struct script *script, struct manager *manager)
{
    *script = (struct script){.manager = manager};
    spool_init(&script->spool, manager->io, BULK_SPILL_FOLDER);
}

void script_clear(struct script *script)
{
    spool_reset(&script->spool);
    buffer_reset(&script->recalled);
    if (script->charged)
        manager_refund(script->manager, script->charged);
    script->charged = script->line_count = 0;
}

void script_free(struct script *script)
{
    script_clear(script);
    spool_free(&script->spool);
    buffer_free(&script->recalled);
}

/* The spool keeps its memory, so the charge follows the most that it has held. */
int script_add_bytes(struct script *script, struct slice bytes)
{
    int error = spool_append(&script->spool, bytes);
    size_t held = spool_memory(&script->spool);
    if (error || held <= script->charged)
        return error;
    error = manager_charge(script->manager, held - script->charged);
    if (!error)
        script->charged = held;
    return error;
}

int script_add_line(struct script *script, struct line *line)
{
    struct header header = {line->number, (uint32_t)line->path.size, (uint32_t)line->text.size,
                            line->verb};
    INVARIANT(header.text_size == line->text.size);
    int error = spool_append(&script->spool, slice_of(&header, sizeof header));
    if (!error)
        error = spool_append(&script->spool, line->path);
    if (!error)
        error = script_add_bytes(script, line->text);
    script->line_count++;
    line->spool = &script->spool;
    line->spooled_at = spool_size(&script->spool);
    return error;
}

int script_recall(struct script *script, uint64_t *position, struct line *line)
{
    struct header header;
    int error = spool_read(&script->spool, *position, sizeof header, &header);
    if (error)
        return error;
    size_t size = (size_t)header.path_size + header.text_size;
    buffer_reset(&script->recalled);
    uint8_t *bytes = buffer_extend(&script->recalled, size);
    if (!bytes)
        return -ENOMEM;
    *line = (struct line){
        .verb = header.verb,
        .path = slice_of(bytes, header.path_size),
        .text = slice_of(bytes + header.path_size, header.text_size),
        .number = header.number,
        .spool = &script->spool,
        .spooled_at = *position + sizeof header + size,
    };
    error = spool_read(&script->spool, *position + sizeof header, size, bytes);
    *position = line->spooled_at + (line->verb == VERB_PUTN ? (uint64_t)line->number : 0);
    return error;
}
