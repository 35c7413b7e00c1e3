/* The sample store with another checkpoint.
 *
 * After the flags the input has the mark's six fields, and then each frame's size and bytes; all
 * numbers are varints. With FLAG_RAW it is the file itself. */
#include "base/bytes.h"
#include "check/overlay.h"
#include "tests/fuzz/harness.h"

/* Clocks and counters never come near their end, and nothing is meant to guard against that. */
static uint64_t take_field(struct decoder *input)
{
    return take_varint(input) % (UINT64_C(1) << 48);
}

static void write_sealed(struct engine_home home, struct slice bytes)
{
    struct decoder input = {.rest = bytes};
    struct checkpoint_mark mark;
    mark.anchor.tick = take_field(&input);
    mark.time = take_field(&input);
    mark.serial = take_field(&input);
    mark.log_start.block = take_field(&input);
    mark.other_time = take_field(&input);
    mark.catalog_anchor.tick = take_field(&input);
    struct checkpoint_writer writer;
    INVARIANT(checkpoint_writer_open(&writer, home, &mark) == 0);
    while (!input.failed && input.rest.size) {
        uint64_t size = take_varint(&input);
        struct slice frame = take_slice(&input, min_u64(size, input.rest.size));
        INVARIANT(checkpoint_writer_add(&writer, frame) == 0);
    }
    INVARIANT(checkpoint_writer_finish(&writer) == 0 && checkpoint_writer_publish(&writer) == 0);
    checkpoint_writer_close(&writer);
}

static void write_raw(struct engine_home home, struct slice bytes)
{
    const char *path = home.kind == ENGINE_HOT ? "hot/checkpoint" : "bulk/checkpoint";
    struct io_file *file;
    INVARIANT(io_open(home.io, path, IO_TRUNCATE, &file) == 0);
    INVARIANT(io_write(file, bytes.data, bytes.size, 0) == 0);
    io_close(file);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size == 0 || size > CHECKPOINT_FRAME_MAX)
        return 0;
    struct io *io = harness_overlay(harness_sample());
    struct engine_home home = harness_home(io, data[0] & FLAG_BULK);
    (data[0] & FLAG_RAW ? write_raw : write_sealed)(home, slice_of(data + 1, size - 1));
    harness_exercise(io, data[0]);
    overlay_close(io);
    return 0;
}
