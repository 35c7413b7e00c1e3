#include "engines/log/log.h"

#include <stdatomic.h>
#include <stdlib.h>

enum {
    STAGING_BLOCKS = 256,
    PLENTY_SEGMENTS = 16,
};

/* Lies before the header in a record's memory, so that appending cannot fail. */
struct queued {
    struct queued *next;
    size_t size;
    uint8_t bytes[];
};

struct group {
    struct queued *first;
    struct queued *last;
    uint64_t bytes;
};

struct log {
    struct segments *segments;
    uint64_t salt;
    _Atomic uint64_t start;
    _Atomic uint64_t syncs;
    _Atomic uint64_t kept_blocks; /* for commits that free space */
    _Atomic uint64_t allowed_end; /* for all others */

    struct group pending;
    log_position pending_start;
    _Atomic uint64_t end; /* the block after the pending group */

    /* The flusher's own. */
    struct group sealed; /* `bytes` counts what is left */
    size_t first_done;   /* bytes of the first record that are written */
    log_position position;
    struct io_file *file;
    uint64_t file_number;
    uint8_t *staging;
};

int log_open(struct segments *segments, log_position start, log_position resume, struct log **out)
{
    struct log *log = calloc(1, sizeof *log);
    uint8_t *staging = io_allocate(min_u64(STAGING_BLOCKS, segments_blocks(segments)) * IO_BLOCK);
    if (!log || !staging) {
        free(log);
        free(staging);
        segments_close(segments);
        return -ENOMEM;
    }
    log->segments = segments;
    log->salt = log_salt(segments_home(segments));
    log->staging = staging;
    log->kept_blocks = segments_blocks(segments);
    log->start = start.block;
    log->end = resume.block;
    log->pending_start = log->position = resume;
    log_set_allowance(log, UINT64_MAX / 2);
    *out = log;
    return 0;
}

static void free_group(struct group *group)
{
    for (struct queued *record = group->first, *next; record; record = next) {
        next = record->next;
        free(record);
    }
}

void log_close(struct log *log)
{
    if (!log)
        return;
    free_group(&log->pending);
    free_group(&log->sealed);
    io_close(log->file);
    segments_close(log->segments);
    free(log->staging);
    free(log);
}

void log_record_start(struct buffer *record)
{
    buffer_extend(record, sizeof(struct queued) + LOG_RECORD_HEADER);
}

struct slice log_record_changes(const struct buffer *record)
{
    return slice_skip(buffer_slice(record), sizeof(struct queued) + LOG_RECORD_HEADER);
}

void log_record_finish(struct buffer *record, const struct log_record *fields)
{
    struct log_record whole = *fields;
    whole.changes = log_record_changes(record);
    record->size += log_note_size(whole.note);
    INVARIANT(record->size <= record->capacity);
    log_record_seal(record->data + sizeof(struct queued), &whole);
}

int log_reserve(struct log *log, struct buffer *record, struct slice note, bool frees)
{
    if (!buffer_extend(record, log_note_size(note)))
        return -ENOMEM;
    /* At worst the record starts a group, and so a block, of its own. */
    uint64_t end = log->end + divide_up(record->size, LOG_BLOCK_PAYLOAD);
    record->size -= log_note_size(note);
    if (!frees && end > log->allowed_end)
        return -ENOSPC;
    return segments_provide(log->segments, (log_position){end + (frees ? 0 : log->kept_blocks)});
}

void log_keep_for_deleting(struct log *log, uint64_t bytes)
{
    log->kept_blocks = max_u64(segments_blocks(log->segments), divide_up(bytes, LOG_BLOCK_PAYLOAD));
}

void log_set_allowance(struct log *log, uint64_t bytes)
{
    log->allowed_end = log->end + bytes / IO_BLOCK;
}

uint64_t log_allowance(struct log *log)
{
    uint64_t end = log->end;
    return (max_u64(log->allowed_end, end) - end) * IO_BLOCK;
}

void log_append(struct log *log, struct buffer *record)
{
    struct queued *queued = (struct queued *)record->data;
    queued->next = NULL;
    queued->size = record->size - sizeof *queued;
    *record = (struct buffer){0};
    *(log->pending.last ? &log->pending.last->next : &log->pending.first) = queued;
    log->pending.last = queued;
    log->pending.bytes += queued->size;
    log->end = log->pending_start.block + divide_up(log->pending.bytes, LOG_BLOCK_PAYLOAD);
}

log_position log_group_start(struct log *log)
{
    return log->pending_start;
}

void log_seal(struct log *log)
{
    INVARIANT(log->sealed.bytes == 0 && log->position.block == log->pending_start.block);
    log->sealed = log->pending;
    log->pending = (struct group){0};
    log->pending_start.block = log->end;
}

/* Moves the next bytes of the sealed group into a sector's payload, and returns how many. */
static size_t fill_payload(struct log *log, uint8_t *payload)
{
    size_t used = 0;
    while (log->sealed.first && used < LOG_SECTOR_PAYLOAD) {
        struct queued *record = log->sealed.first;
        size_t part = min_u64(record->size - log->first_done, LOG_SECTOR_PAYLOAD - used);
        memcpy(payload + used, record->bytes + log->first_done, part);
        used += part;
        log->first_done += part;
        if (log->first_done == record->size) {
            log->sealed.first = record->next;
            log->first_done = 0;
            free(record);
        }
    }
    log->sealed.bytes -= used;
    return used;
}

static int enter_segment(struct log *log, uint64_t number)
{
    if (log->file && log->file_number == number)
        return 0;
    io_close(log->file);
    log->file_number = number;
    return segments_open_file(log->segments, number, 0, &log->file);
}

int log_next_write(struct log *log, hot_time durable, struct io_request *request)
{
    if (log->sealed.bytes == 0)
        return 0;
    uint64_t per_segment = segments_blocks(log->segments);
    log_position start = log->position;
    int error = enter_segment(log, start.block / per_segment);
    if (error)
        return error;
    uint64_t blocks = min_u64(divide_up(log->sealed.bytes, LOG_BLOCK_PAYLOAD), STAGING_BLOCKS);
    blocks = min_u64(blocks, per_segment - start.block % per_segment);
    log->position.block += blocks;
    INVARIANT(log->position.block <= segments_writable_end(log->segments).block);

    for (uint64_t i = 0; i < blocks * LOG_BLOCK_SECTORS; i++) {
        uint8_t *sector = log->staging + i * IO_SECTOR;
        size_t used = fill_payload(log, sector + LOG_SECTOR_HEADER);
        log_sector_seal(sector, log->salt, start.block * LOG_BLOCK_SECTORS + i, durable, used);
    }
    *request = (struct io_request){
        .file = log->file,
        .action = IO_WRITE_DURABLY,
        .data = log->staging,
        .size = blocks * IO_BLOCK,
        .offset = segments_offset(log->segments, start),
    };
    log->syncs++;
    return 1;
}

int log_prepare(struct log *log, uint64_t due_bytes)
{
    uint64_t per_segment = segments_blocks(log->segments);
    /* The further a log has come since its checkpoint, the faster it is likely to go.
     * Filling a segment stalls the syncs beside it, so a lull is used to get well ahead. */
    uint64_t size = log_size(log) / IO_BLOCK;
    uint64_t until_due = max_u64(due_bytes / IO_BLOCK, size) - size;
    uint64_t ahead =
        log->kept_blocks + max_u64(min_u64(size, 2 * per_segment), min_u64(2 * size, until_due));
    uint64_t writable = segments_writable_end(log->segments).block;
    int error = 0;
    /* One at a time, since a commit that needs a segment waits for the call in progress. */
    for (; !error && writable < log->end + ahead; writable += per_segment) {
        uint64_t available = 0;
        error = io_available(segments_home(log->segments).io, &available);
        if (error || available < PLENTY_SEGMENTS * per_segment * IO_BLOCK)
            break;
        error = segments_provide(log->segments, (log_position){writable + 1});
    }
    return error;
}

/* With a segment to spare, a log that is retired in time takes commits without any more disk. */
static uint64_t least_end(struct log *log)
{
    return log->end + log->kept_blocks + segments_blocks(log->segments) + 1;
}

int log_retire(struct log *log, log_position start, uint64_t spare_bytes)
{
    log->start = start.block;
    log_position wanted_end = {max_u64(log->end + spare_bytes / IO_BLOCK, least_end(log))};
    return segments_retire(log->segments, start, wanted_end);
}

void log_shrink(struct log *log)
{
    segments_shrink(log->segments, (log_position){least_end(log)});
}

bool log_spans_segments(struct log *log)
{
    uint64_t per_segment = segments_blocks(log->segments);
    return log->start / per_segment < log->end / per_segment;
}

uint64_t log_size(struct log *log)
{
    uint64_t start = log->start;
    return (log->end - start) * IO_BLOCK;
}

uint64_t log_spare(struct log *log)
{
    uint64_t end = log->end + log->kept_blocks;
    uint64_t blocks = max_u64(segments_writable_end(log->segments).block, end) - end;
    return min_u64(blocks * IO_BLOCK, log_allowance(log));
}

uint64_t log_syncs(struct log *log)
{
    return log->syncs;
}

int log_failure(struct log *log)
{
    return segments_failure(log->segments);
}
