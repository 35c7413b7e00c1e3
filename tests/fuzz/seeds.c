/* Usage: seeds FOLDER
 * Writes each target's first inputs into FOLDER/TARGET, most of them taken from the sample store.
 */
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>

#include "check/overlay.h"
#include "engines/bulk/page.h"
#include "engines/log/log_reader.h"
#include "fs/tree/entry.h"
#include "tests/fuzz/harness.h"

struct seeds {
    const char *folder;
    unsigned count;
    struct buffer input;
};

static void save(struct seeds *seeds, const char *target, struct slice bytes)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", seeds->folder, target);
    INVARIANT(mkdir(path, 0777) == 0 || errno == EEXIST);
    snprintf(path, sizeof path, "%s/%s/seed-%u", seeds->folder, target, seeds->count++);
    FILE *file = fopen(path, "w");
    INVARIANT(file && fwrite(bytes.data, 1, bytes.size, file) == bytes.size && fclose(file) == 0);
}

/* Saves `input`, which starts with flags, with and without a salvage. */
static void save_store_input(struct seeds *seeds, const char *target)
{
    INVARIANT(buffer_status(&seeds->input) == 0);
    save(seeds, target, buffer_slice(&seeds->input));
    seeds->input.data[0] |= FLAG_SALVAGE;
    save(seeds, target, buffer_slice(&seeds->input));
    buffer_reset(&seeds->input);
}

static void save_texts(struct seeds *seeds)
{
    static const char *const words[] = {
        "commit\n",
        "ABORT",
        "serializable\r\nread-only\r\n",
        "timeout 30 commit",
        " snapshot exclusive",
        "\xef\xbb\xbfread-committed",
    };
    static const char *const scripts[] = {
        "begin serializable\nadd h/a -1\nmin h/a 0\nadd b/a 9223372036854775000\ncommit",
        "put \"b/x y\\n\\x7f\\\\\\\"\" text\r\nget \"b/x y\\n\\x7f\\\\\\\"\"\nscan b 9\n",
        "putn h/n 4\nab\ncget h/n\ndel h/n\nabsent h/n\n",
        "# comment\n\nrscan b 2 \"large\"\nscan / 5\ncheck b/d/e y\nget b/large\n",
        "begin read-committed exclusive timeout 0\nput b/large 1\nput h/p/q/r 2\nabort\n",
        "begin snapshot\ncheck h/a 7\nputn b/n 2\nxycommit\ndel h/large\nput b/../h/./a 1",
        "begin read-only\nget h/a\ndel b/d\ncommit\n",
    };
    for (size_t i = 0; i < COUNT_OF(words); i++)
        save(seeds, "words", slice_text(words[i]));
    for (size_t i = 0; i < COUNT_OF(scripts); i++) {
        buffer_printf(&seeds->input, "%c%s", (int)(1 + 5 * i), scripts[i]);
        save(seeds, "batch", buffer_slice(&seeds->input));
        buffer_reset(&seeds->input);
        for (const char *line = scripts[i]; line; line = strchr(line, '\n')) {
            line += *line == '\n';
            save(seeds, "line", slice_of(line, strcspn(line, "\n")));
        }
    }
}

static void save_log(struct seeds *seeds, enum engine_kind kind)
{
    log_position start = harness_mark(kind).log_start;
    struct segments *segments = NULL;
    struct log_reader reader;
    struct log_record record;
    struct buffer raw = {0};
    INVARIANT(segments_open(harness_home(harness_sample(), kind), start, &segments) == 0);
    INVARIANT(log_reader_open(&reader, segments, start) == 0);
    buffer_append_byte(&seeds->input, (uint8_t)kind);
    while (log_reader_next(&reader, &record) > 0)
        buffer_append_slice(&seeds->input, buffer_slice(&reader.record));
    INVARIANT(seeds->input.size > 1);
    buffer_append_byte(&raw, (uint8_t)(kind | FLAG_RAW | FLAG_SALVAGE));
    for (size_t at = 1; at < seeds->input.size; at += 32) {
        buffer_append(&raw, (uint8_t[]){0, 0, 32 / 2}, 3);
        buffer_append(&raw, seeds->input.data + at, min_u64(32, seeds->input.size - at));
    }
    save(seeds, "log", buffer_slice(&raw));
    save_store_input(seeds, "log");
    buffer_free(&raw);
    log_reader_close(&reader);
    segments_close(segments);
}

static void append_varint(struct buffer *buffer, uint64_t value)
{
    uint8_t bytes[VARINT_MAX];
    buffer_append(buffer, bytes, put_varint(bytes, value) - bytes);
}

static void save_checkpoint(struct seeds *seeds, enum engine_kind kind)
{
    struct checkpoint_reader reader;
    INVARIANT(checkpoint_reader_open(&reader, harness_home(harness_sample(), kind)) == 0);
    const struct checkpoint_mark *mark = &reader.mark;
    uint64_t fields[] = {mark->anchor.tick,     mark->time,       mark->serial,
                         mark->log_start.block, mark->other_time, mark->catalog_anchor.tick};
    buffer_append_byte(&seeds->input, (uint8_t)kind);
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        append_varint(&seeds->input, fields[i]);
    for (struct slice frame; checkpoint_reader_next(&reader, &frame) == 0 && frame.size;) {
        append_varint(&seeds->input, frame.size);
        buffer_append_slice(&seeds->input, frame);
    }
    save_store_input(seeds, "checkpoint");

    buffer_append_byte(&seeds->input, (uint8_t)(kind | FLAG_RAW));
    uint8_t *file = buffer_extend(&seeds->input, reader.offset);
    INVARIANT(file && io_read(reader.file, file, reader.offset, 0) == 0);
    save_store_input(seeds, "checkpoint");
    checkpoint_reader_close(&reader);
}

static void save_pages(struct seeds *seeds)
{
    struct io_file *file;
    INVARIANT(io_open(harness_sample(), "bulk/pages", IO_READ_ONLY, &file) == 0);
    for (int place = 0; place < SAMPLE_PLACES; place++) {
        uint8_t page[PAGE_BYTES];
        INVARIANT(io_read(file, page, PAGE_BYTES, (uint64_t)place * PAGE_BYTES) == 0);
        if (!page_sound(page))
            continue;
        size_t back = PAGE_POOL_HEADER + PAGE_FRONT_BYTES;
        while (back < PAGE_BYTES && page[back] == 0)
            back++;
        buffer_append(&seeds->input, (uint8_t[]){0, (uint8_t)place}, 2);
        buffer_append(&seeds->input, page + PAGE_POOL_HEADER, PAGE_FRONT_BYTES);
        buffer_append(&seeds->input, page + back, PAGE_BYTES - back);
        save_store_input(seeds, "page");
    }
    io_close(file);
}

static int save_item(void *context, struct slice key, struct slice value)
{
    save(context, "entry", key);
    save(context, "entry", value);
    return 0;
}

static void save_items(struct seeds *seeds)
{
    struct io *io = harness_overlay(harness_sample());
    struct store *store = harness_open(io);
    struct engine *hot = store_manager(store)->engines[ENGINE_HOT];
    INVARIANT(
        hot->ops->scan(hot, hot->ops->now(hot), (struct range){0}, FORWARD, save_item, seeds) == 0);
    store_abandon(store);
    overlay_close(io);
}

/* From short seeds the fuzzer would take long to reach the limits. */
static void save_largest_items(struct seeds *seeds)
{
    struct entry entry = {.attributes = {.mode = S_IFREG, .size = INLINE_MAX}};
    uint8_t bytes[ENGINE_ITEM_MAX];
    entry.xattrs_size = XATTRS_MAX;
    save(seeds, "entry", entry_encode(bytes, &entry));
    save(seeds, "entry",
         head_encode(bytes, (struct place){ROOT_FOLDER, slice_of(entry.data, NAME_MAX)}, &entry));
}

int main(int argc, char **argv)
{
    if (argc != 2) {
        fputs("Usage: seeds FOLDER\n", stderr);
        return 2;
    }
    struct seeds seeds = {.folder = argv[1]};
    harness_expect_sound(harness_sample());
    save_texts(&seeds);
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        save_log(&seeds, kind);
        save_checkpoint(&seeds, kind);
    }
    save_pages(&seeds);
    save_items(&seeds);
    save_largest_items(&seeds);
    buffer_free(&seeds.input);
    return 0;
}
