#include "engines/log/log_format.h"

#include "base/checksum.h"
#include "engines/changes.h"

uint64_t log_salt(struct engine_home home)
{
    /* The top bit keeps every tag apart from the zeroes of a new segment. */
    return checksum(slice_text(engine_name(home.kind)), home.store_id) | UINT64_C(1) << 63;
}

static uint64_t sector_checksum(const uint8_t *sector, uint64_t tag)
{
    return checksum(slice_of(sector + 16, IO_SECTOR - 16), tag);
}

void log_sector_seal(uint8_t *sector, uint64_t salt, uint64_t number, hot_time durable, size_t used)
{
    uint8_t *payload = put_u16(put_u64(put_u64(sector + 8, salt ^ number), durable.tick), used);
    memset(payload + used, 0, LOG_SECTOR_PAYLOAD - used);
    put_u64(sector, sector_checksum(sector, salt ^ number));
}

enum sector_state log_sector_open(const uint8_t *bytes, uint64_t salt, uint64_t number,
                                  struct log_sector *sector)
{
    bool tag_fits = get_u64(bytes + 8) == (salt ^ number);
    bool checksum_fits = get_u64(bytes) == sector_checksum(bytes, salt ^ number);
    if (!tag_fits && !checksum_fits)
        return SECTOR_ABSENT;
    size_t used = get_u16(bytes + 24);
    if (!tag_fits || !checksum_fits || used > LOG_SECTOR_PAYLOAD)
        return SECTOR_DAMAGED;
    *sector = (struct log_sector){{get_u64(bytes + 16)}, slice_of(bytes + LOG_SECTOR_HEADER, used)};
    return SECTOR_VALID;
}

void log_record_seal(uint8_t *header, const struct log_record *record)
{
    size_t size = record->changes.size + log_note_size(record->note);
    uint8_t *end = put_u64(header + 8, size);
    end = put_u64(end, record->anchor.tick);
    end = put_u64(end, record->time);
    end = put_u64(end, record->serial);
    *end++ = record->parts | (record->note.size ? LOG_HAS_NOTE : 0);
    if (record->note.size)
        put_u32(slice_copy(end + record->changes.size, record->note), (uint32_t)record->note.size);
    put_u64(header, checksum(slice_of(header + 8, LOG_RECORD_HEADER - 8 + size), 0));
}

uint64_t log_record_changes_size(const uint8_t *header)
{
    return get_u64(header + 8);
}

static bool split_off_note(struct log_record *record)
{
    struct slice rest = record->changes;
    if (rest.size < LOG_NOTE_TRAILER)
        return false;
    rest.size -= LOG_NOTE_TRAILER;
    size_t size = get_u32(rest.data + rest.size);
    if (size > rest.size)
        return false;
    record->changes.size = rest.size - size;
    record->note = slice_skip(rest, record->changes.size);
    return true;
}

bool log_record_open(struct slice bytes, struct log_record *record)
{
    if (bytes.size < LOG_RECORD_HEADER || get_u64(bytes.data) != checksum(slice_skip(bytes, 8), 0))
        return false;
    *record = (struct log_record){
        .anchor = {get_u64(bytes.data + 16)},
        .time = get_u64(bytes.data + 24),
        .serial = get_u64(bytes.data + 32),
        .parts = bytes.data[40] & ~LOG_HAS_NOTE,
        .changes = slice_skip(bytes, LOG_RECORD_HEADER),
    };
    if (bytes.data[40] & LOG_HAS_NOTE && !split_off_note(record))
        return false;
    return record->parts > 0 && record->parts < 1 << ENGINE_COUNT && changes_valid(record->changes);
}
