/* The sample store with another log after one of its checkpoints.
 *
 * After the flags the input is a stream of records, whose checksums are put right and which is cut
 * into sectors. With FLAG_RAW each sector has three bytes in front: its state, its `durable` and
 * half its size. */
#include <stdlib.h>

#include "base/bytes.h"
#include "base/checksum.h"
#include "check/overlay.h"
#include "engines/log/log_format.h"
#include "engines/log/segments.h"
#include "tests/fuzz/harness.h"

enum {
    STATE_ABSENT = 1,
    STATE_DAMAGED = 2,
};

static void seal_records(uint8_t *stream, size_t size)
{
    while (size >= LOG_RECORD_HEADER) {
        uint64_t changes = log_record_changes_size(stream);
        if (changes > size - LOG_RECORD_HEADER)
            return;
        size_t length = LOG_RECORD_HEADER + changes;
        put_u64(stream, checksum(slice_of(stream + 8, length - 8), 0));
        stream += length;
        size -= length;
    }
}

static void fill_sector(uint8_t *sector, uint64_t salt, uint64_t number, struct decoder *input,
                        bool raw)
{
    bool ended = input->rest.size == 0;
    uint8_t state = raw ? take_byte(input) : 0;
    hot_time durable = {raw ? take_byte(input) : 0};
    size_t wanted = min_u64(raw ? 2 * take_byte(input) : SIZE_MAX, LOG_SECTOR_PAYLOAD);
    struct slice payload = take_slice(input, min_u64(wanted, input->rest.size));
    memset(sector, 0, IO_SECTOR);
    if (ended || state == STATE_ABSENT)
        return;
    slice_copy(sector + LOG_SECTOR_HEADER, payload);
    log_sector_seal(sector, salt, number, durable, payload.size);
    sector[IO_SECTOR - 1] ^= state == STATE_DAMAGED;
}

static void write_log(struct engine_home home, struct slice stream, bool raw)
{
    struct segments *segments = NULL;
    struct decoder input = {.rest = stream};
    log_position start = harness_mark(home.kind).log_start;
    INVARIANT(segments_open(home, start, &segments) == 0);
    for (log_position at = start; at.block < segments_end(segments).block; at.block++) {
        uint8_t block[IO_BLOCK];
        for (size_t i = 0; i < LOG_BLOCK_SECTORS; i++)
            fill_sector(block + i * IO_SECTOR, log_salt(home), at.block * LOG_BLOCK_SECTORS + i,
                        &input, raw);
        struct io_file *file;
        INVARIANT(segments_open_file(segments, at.block / SAMPLE_SEGMENT_BLOCKS, 0, &file) == 0);
        INVARIANT(io_write(file, block, sizeof block, segments_offset(segments, at)) == 0);
        io_close(file);
    }
    segments_close(segments);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2)
        return 0;
    uint8_t *stream = malloc(size - 1);
    INVARIANT(stream);
    memcpy(stream, data + 1, size - 1);
    if (!(data[0] & FLAG_RAW))
        seal_records(stream, size - 1);
    struct io *io = harness_overlay(harness_sample());
    write_log(harness_home(io, data[0] & FLAG_BULK), slice_of(stream, size - 1),
              data[0] & FLAG_RAW);
    harness_exercise(io, data[0]);
    overlay_close(io);
    free(stream);
    return 0;
}
