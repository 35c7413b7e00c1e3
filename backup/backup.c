#include "backup/backup.h"

#include <inttypes.h>
#include <sys/random.h>

#include "backup/dump_format.h"
#include "catalog/catalog.h"
#include "catalog/catalog_keys.h"
#include "engines/bulk/bulk.h"
#include "engines/log/segments.h"

enum {
    POOL_BYTES = 32 * 1024 * 1024,
    SEGMENT_BLOCKS = 512,
    BULK_TIME = 1, /* of every key */
};

struct backup {
    struct io *io;
    struct backup_options options;

    struct backup_source source;
    uint64_t offset; /* of what is being read */
    uint64_t chain;
    struct dump_header header;
    struct buffer frame;
    size_t last_sizes[DUMP_PART_COUNT];
    uint8_t last[DUMP_PART_COUNT][ENGINE_KEY_MAX];

    struct buffer catalog;
    struct engine *bulk;
    struct checkpoint_writer writers[ENGINE_COUNT];
};

/* Turns the errors that the dump is to blame for into a report. */
static int blame_dump(struct backup *backup, int error)
{
    if (error != -ENODATA && error != -EBADMSG)
        return error;
    report(&backup->io->reporter, REPORT_ERROR, "%s %s at offset %" PRIu64, backup->source.name,
           error == -ENODATA ? "breaks off" : "is damaged", backup->offset);
    return -EIO;
}

static int read_header(struct backup *backup)
{
    uint8_t bytes[DUMP_HEADER_SIZE] = {0};
    int error = backup->source.read(backup->source.context, bytes, sizeof bytes);
    if (error)
        return blame_dump(backup, error);
    error = dump_header_decode(bytes, &backup->header, &backup->chain);
    if (error == -ENOTSUP)
        report(&backup->io->reporter, REPORT_ERROR,
               "%s has format %" PRIu32 ", and this release reads up to format %d; use the "
               "tandemfs that serves the mount",
               backup->source.name, dump_version(bytes), DUMP_VERSION);
    backup->offset = error ? 0 : sizeof bytes;
    return blame_dump(backup, error);
}

static int read_more(struct backup *backup, size_t size)
{
    uint8_t *bytes = buffer_extend(&backup->frame, size);
    return bytes ? backup->source.read(backup->source.context, bytes, size) : -ENOMEM;
}

/* The engines take what they are given on trust. */
static bool follows_in_order(struct backup *backup, enum dump_part part, struct slice changes)
{
    struct slice last = slice_of(backup->last[part], backup->last_sizes[part]);
    for (struct change change; changes_next(&changes, &change); last = change.key) {
        bool of_catalog = slice_compare(change.key, catalog_end_key()) < 0;
        if (change.deleted || slice_compare(last, change.key) >= 0 ||
            of_catalog != (part == DUMP_CATALOG))
            return false;
    }
    backup->last_sizes[part] = last.size;
    memmove(backup->last[part], last.data, last.size);
    return changes.size == 0;
}

static int read_frame(struct backup *backup, enum dump_part *part, struct slice *changes)
{
    backup->offset += backup->frame.size;
    backup->frame.size = 0;
    int error = read_more(backup, DUMP_FRAME_HEADER_SIZE);
    size_t size = error ? 0 : dump_frame_size(backup->frame.data);
    if (size)
        error = size > DUMP_FRAME_MAX ? -EBADMSG : read_more(backup, size);
    if (!error)
        error = dump_frame_open(buffer_slice(&backup->frame), part, changes, &backup->chain);
    if (!error && !follows_in_order(backup, *part, *changes))
        error = -EBADMSG;
    return blame_dump(backup, error);
}

static int store_changes(struct backup *backup, enum dump_part part, struct slice changes)
{
    if (part == DUMP_HOT)
        return checkpoint_writer_add(&backup->writers[ENGINE_HOT], changes);
    if (part == DUMP_BULK)
        return backup->bulk->ops->replay(backup->bulk, BULK_TIME, changes);
    buffer_append_slice(&backup->catalog, changes);
    return buffer_status(&backup->catalog);
}

static int store_frames(struct backup *backup)
{
    for (;;) {
        enum dump_part part = DUMP_CATALOG;
        struct slice changes = {0};
        int error = read_frame(backup, &part, &changes);
        if (error || changes.size == 0)
            return error;
        error = store_changes(backup, part, changes);
        if (error)
            return error;
    }
}

static struct engine_home home_of(const struct backup *backup, enum engine_kind kind)
{
    return (struct engine_home){backup->io, backup->options.store_id, kind};
}

/* The log starts in its second segment, as a salvage takes one that has its first for the store's
 * whole history. */
static int create_log(struct engine_home home, log_position start)
{
    struct segments *segments = NULL;
    int error = segments_create(home, start.block);
    if (!error)
        error = segments_open(home, (log_position){0}, &segments);
    if (!error)
        error = segments_retire(segments, start, (log_position){2 * start.block});
    segments_close(segments);
    return error;
}

static int start_engine(struct backup *backup, enum engine_kind kind)
{
    hot_time anchor = backup->header.anchor;
    engine_time times[ENGINE_COUNT] = {[ENGINE_HOT] = anchor.tick, [ENGINE_BULK] = BULK_TIME};
    struct checkpoint_mark mark = {
        .anchor = anchor,
        .time = times[kind],
        .serial = backup->header.serial,
        .log_start = {backup->options.segment_blocks},
        .other_time = times[!kind],
        .catalog_anchor = {kind == ENGINE_HOT ? anchor.tick : 0},
    };
    struct engine_home home = home_of(backup, kind);
    int error = io_make_folder(backup->io, engine_name(kind));
    if (!error)
        error = create_log(home, mark.log_start);
    return error ? error : checkpoint_writer_open(&backup->writers[kind], home, &mark);
}

static int start(struct backup *backup)
{
    struct io_file *marker;
    int error = io_open(backup->io, BACKUP_MARKER, IO_CREATE, &marker);
    io_close(marker);
    if (!error)
        error = io_sync_folder(backup->io, ".");
    for (int kind = 0; !error && kind < ENGINE_COUNT; kind++)
        error = start_engine(backup, kind);
    if (!error)
        error = io_make_folder(backup->io, BULK_SPILL_FOLDER);
    return error ? error
                 : bulk_open(home_of(backup, ENGINE_BULK), backup->options.pool_bytes, NULL,
                             &backup->bulk);
}

static int finish_engines(struct backup *backup)
{
    struct engine *bulk = backup->bulk;
    int error = bulk->ops->checkpoint_begin(bulk);
    if (!error)
        error = bulk->ops->checkpoint_write(bulk, &backup->writers[ENGINE_BULK]);
    if (!error)
        error = bulk->ops->failure(bulk);
    for (int kind = 0; !error && kind < ENGINE_COUNT; kind++) {
        error = checkpoint_writer_finish(&backup->writers[kind]);
        if (!error)
            error = checkpoint_writer_publish(&backup->writers[kind]);
    }
    return error ? error : io_sync_folder(backup->io, ".");
}

static int finish(struct backup *backup)
{
    struct catalog_stamp stamp = {backup->options.store_id, backup->header.anchor,
                                  backup->header.serial};
    int error = finish_engines(backup);
    if (!error)
        error = catalog_save(backup->io, &stamp, buffer_slice(&backup->catalog));
    if (!error)
        error = io_remove(backup->io, BACKUP_MARKER);
    return error ? error : io_sync_folder(backup->io, ".");
}

int backup_write(struct io *io, struct backup_source source, struct backup_options options,
                 hot_time *anchor)
{
    options.pool_bytes = options.pool_bytes ? options.pool_bytes : POOL_BYTES;
    options.segment_blocks = options.segment_blocks ? options.segment_blocks : SEGMENT_BLOCKS;
    if (!options.store_id && getrandom(&options.store_id, sizeof options.store_id, 0) < 0)
        return last_error();
    struct backup backup = {.io = io, .options = options, .source = source};
    int error = read_header(&backup);
    if (!error)
        error = start(&backup);
    if (!error)
        error = store_frames(&backup);
    if (!error)
        error = finish(&backup);
    *anchor = backup.header.anchor;
    for (int kind = 0; kind < ENGINE_COUNT; kind++)
        checkpoint_writer_close(&backup.writers[kind]);
    if (backup.bulk)
        backup.bulk->ops->close(backup.bulk);
    buffer_free(&backup.catalog);
    buffer_free(&backup.frame);
    return error;
}
