/* The bytes of a redo log.
 *
 * A log is a stream of records, cut into sectors. Each group commit starts on a new block and pads
 * its last block with empty sectors, so no write touches a block that holds an acknowledged commit.
 *
 *   sector  u64 checksum of the bytes from `durable` on, seeded with the tag
 *           u64 tag: the sector's number in the log, XORed with the log's salt
 *           u64 durable: an anchor that was durable in both logs before this sector was written
 *           u16 used, then that many bytes of the stream, then zeroes
 *   record  u64 checksum of the rest, u64 size of what follows the header, u64 anchor, u64 the
 *           engine's time, u64 serial, u8 parts, then the changes. With LOG_HAS_NOTE in `parts`,
 *           the commit's note for the change feed follows, and then that note's size as a u32
 *
 * A sector that was never written, or holds an earlier use of its segment, has neither the expected
 * tag nor a checksum that fits it. One that has just one of the two was written and then damaged.
 * That tells a flipped byte from a torn tail even in the very last write. */
#pragma once

#include "base/io.h"
#include "engines/times.h"

enum {
    LOG_SECTOR_HEADER = 26,
    LOG_SECTOR_PAYLOAD = IO_SECTOR - LOG_SECTOR_HEADER,
    LOG_BLOCK_SECTORS = IO_BLOCK / IO_SECTOR,
    LOG_BLOCK_PAYLOAD = LOG_BLOCK_SECTORS * LOG_SECTOR_PAYLOAD,
    LOG_RECORD_HEADER = 41,
    LOG_NOTE_TRAILER = 4,
    LOG_HAS_NOTE = 0x80,
};

enum sector_state {
    SECTOR_VALID,
    SECTOR_ABSENT,
    SECTOR_DAMAGED,
};

struct log_sector {
    hot_time durable;
    struct slice payload;
};

struct log_record {
    hot_time anchor;
    engine_time time;
    uint64_t serial; /* no serial number above this had been given out */
    uint8_t parts;   /* bit 1 << engine for each log that holds a part of the commit */
    struct slice changes;
    struct slice note; /* in one part of the commit at most */
};

static inline size_t log_note_size(struct slice note)
{
    return note.size ? note.size + LOG_NOTE_TRAILER : 0;
}

uint64_t log_salt(struct engine_home home);

/* Completes a sector whose payload holds `used` bytes. */
void log_sector_seal(uint8_t *sector, uint64_t salt, uint64_t number, hot_time durable,
                     size_t used);
enum sector_state log_sector_open(const uint8_t *bytes, uint64_t salt, uint64_t number,
                                  struct log_sector *sector);

/* Writes the header of a record whose changes follow it in memory, and its note after those. */
void log_record_seal(uint8_t *header, const struct log_record *record);
/* With the note. */
uint64_t log_record_changes_size(const uint8_t *header);
/* `bytes` are a header and its changes. Returns whether they are a sound record. */
bool log_record_open(struct slice bytes, struct log_record *record);
