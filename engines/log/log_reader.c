#include "engines/log/log_reader.h"

#include <stdlib.h>

static uint64_t segment_sectors(const struct log_reader *reader)
{
    return segments_blocks(reader->segments) * LOG_BLOCK_SECTORS;
}

int log_reader_open(struct log_reader *reader, struct segments *segments, log_position start)
{
    struct log_cut first = {start.block * LOG_BLOCK_SECTORS, 0};
    *reader = (struct log_reader){
        .segments = segments,
        .salt = log_salt(segments_home(segments)),
        .segment = io_allocate(segments_blocks(segments) * IO_BLOCK),
        .loaded = UINT64_MAX,
        .next = first,
        .after = first,
    };
    return reader->segment ? 0 : -ENOMEM;
}

void log_reader_close(struct log_reader *reader)
{
    free(reader->segment);
    buffer_free(&reader->record);
}

int log_reader_blame(struct log_reader *reader, struct log_cut place, const char *reason)
{
    char path[IO_PATH_MAX];
    segments_path(reader->segments, place.sector / segment_sectors(reader), path);
    uint64_t offset = IO_BLOCK + place.sector % segment_sectors(reader) * IO_SECTOR;
    return io_damaged(segments_home(reader->segments).io, path, offset, "%s", reason);
}

static int load_segment(struct log_reader *reader, uint64_t number)
{
    if (reader->loaded == number)
        return 0;
    struct io_file *file;
    int error = segments_open_file(reader->segments, number, IO_READ_ONLY, &file);
    if (!error)
        error = io_read(file, reader->segment, segment_sectors(reader) * IO_SECTOR, IO_BLOCK);
    io_close(file);
    reader->loaded = error ? UINT64_MAX : number;
    return error;
}

static uint8_t *sector_bytes(struct log_reader *reader, uint64_t number)
{
    return reader->segment + number % segment_sectors(reader) * IO_SECTOR;
}

/* Returns 1 for a valid sector, 0 for an absent one, or a negative errno. */
static int read_sector(struct log_reader *reader, uint64_t number, struct log_sector *sector)
{
    int error = load_segment(reader, number / segment_sectors(reader));
    if (error)
        return error;
    enum sector_state state =
        log_sector_open(sector_bytes(reader, number), reader->salt, number, sector);
    if (state == SECTOR_DAMAGED)
        return log_reader_blame(reader, (struct log_cut){number, 0},
                                "a sector's checksum is wrong");
    if (state == SECTOR_ABSENT)
        return 0;
    reader->durable.tick = max_u64(reader->durable.tick, sector->durable.tick);
    reader->written_end = number + 1;
    return 1;
}

/* Reads until the record holds `size` bytes. Returns 1, 0 if the stream breaks off, or an error. */
static int gather(struct log_reader *reader, uint64_t size)
{
    while (reader->record.size < size) {
        if (reader->payload.size == 0) {
            if (reader->payload.data)
                reader->next = (struct log_cut){reader->next.sector + 1, 0};
            struct log_sector sector = {0};
            int status = read_sector(reader, reader->next.sector, &sector);
            if (status <= 0)
                return status;
            reader->payload = sector.payload;
        }
        size_t part = min_u64(reader->payload.size, size - reader->record.size);
        buffer_append(&reader->record, reader->payload.data, part);
        if (buffer_status(&reader->record))
            return -ENOMEM;
        reader->payload = slice_skip(reader->payload, part);
        reader->next.used += part;
    }
    return 1;
}

int log_reader_next(struct log_reader *reader, struct log_record *record)
{
    if (reader->ended)
        return 0;
    buffer_reset(&reader->record);
    int status = gather(reader, LOG_RECORD_HEADER);
    if (status > 0) {
        uint64_t size = min_u64(log_record_changes_size(reader->record.data), INT64_MAX);
        status = gather(reader, LOG_RECORD_HEADER + size);
    }
    reader->ended = status == 0;
    if (status <= 0)
        return status;
    if (!log_record_open(buffer_slice(&reader->record), record))
        return log_reader_blame(reader, reader->after, "a record's checksum is wrong");
    reader->after = reader->next;
    return 1;
}

static int survey_sectors(struct log_reader *reader, uint64_t from, uint64_t until)
{
    for (uint64_t number = from; number < until; number++) {
        struct log_sector sector;
        int status = read_sector(reader, number, &sector);
        if (status < 0)
            return status;
    }
    return 0;
}

int log_reader_survey(struct log_reader *reader)
{
    INVARIANT(reader->ended);
    uint64_t end = segments_end(reader->segments).block * LOG_BLOCK_SECTORS;
    uint64_t sectors = segment_sectors(reader);
    int error = survey_sectors(reader, reader->next.sector, end);
    size_t stray_count;
    const uint64_t *strays = segments_strays(reader->segments, &stray_count);
    for (size_t i = 0; !error && i < stray_count; i++)
        error = survey_sectors(reader, strays[i] * sectors, (strays[i] + 1) * sectors);
    if (error || reader->written_end <= end - sectors)
        return error;
    char path[IO_PATH_MAX];
    segments_path(reader->segments, end / sectors, path);
    return io_damaged(segments_home(reader->segments).io, path, 0, "the file is missing");
}

/* Writes back the blocks that hold the sectors from `from` up to `until` of the loaded segment. */
static int write_back(struct log_reader *reader, struct io_file *file, uint64_t from,
                      uint64_t until)
{
    log_position first = {from / LOG_BLOCK_SECTORS};
    return io_write(file, sector_bytes(reader, first.block * LOG_BLOCK_SECTORS),
                    (divide_up(until, LOG_BLOCK_SECTORS) - first.block) * IO_BLOCK,
                    segments_offset(reader->segments, first));
}

/* Zeroes the written sectors of one segment from `from` on, and syncs it in any case: a killed
 * daemon's last write may have reached the disk's cache only. */
static int erase_in_segment(struct log_reader *reader, uint64_t number, uint64_t from)
{
    from = max_u64(from, number * segment_sectors(reader));
    uint64_t until = min_u64(reader->written_end, (number + 1) * segment_sectors(reader));
    struct io_file *file;
    int error = segments_open_file(reader->segments, number, 0, &file);
    if (!error && from < until)
        error = load_segment(reader, number);
    if (!error && from < until) {
        memset(sector_bytes(reader, from), 0, (until - from) * IO_SECTOR);
        error = write_back(reader, file, from, until);
    }
    if (!error)
        error = io_sync(file);
    io_close(file);
    return error;
}

/* Shortens the cut's sector, and fills the rest of its block with empty ones. */
static int pad_block(struct log_reader *reader, struct log_cut cut, uint64_t until)
{
    uint64_t segment = cut.sector / segment_sectors(reader);
    struct io_file *file = NULL;
    int error = load_segment(reader, segment);
    if (!error)
        error = segments_open_file(reader->segments, segment, 0, &file);
    for (uint64_t number = cut.sector; !error && number < until; number++)
        log_sector_seal(sector_bytes(reader, number), reader->salt, number, (hot_time){0},
                        number == cut.sector ? cut.used : 0);
    if (!error)
        error = write_back(reader, file, cut.sector, until);
    if (!error)
        error = io_sync(file);
    io_close(file);
    return error;
}

/* Erasing comes first, and is durable before the sector is shortened. The other way round, a crash
 * could join the kept bytes to the middle of a cut record, and that would look like damage. */
int log_reader_cut(struct log_reader *reader, log_position start, struct log_cut cut,
                   log_position *resume)
{
    uint64_t kept_end = cut.sector + (cut.used > 0);
    resume->block = divide_up(kept_end, LOG_BLOCK_SECTORS);
    int error = 0;
    for (uint64_t number = start.block / segments_blocks(reader->segments);
         !error && number * segment_sectors(reader) < reader->written_end; number++)
        error = erase_in_segment(reader, number, kept_end);
    if (!error && cut.used > 0)
        error = pad_block(reader, cut, resume->block * LOG_BLOCK_SECTORS);
    return error;
}
