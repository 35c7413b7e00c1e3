/* Creates a store. The file `unfinished` is made first and removed last, so a folder in which a
 * crash cut this short is told from somebody else's, and begun again. */
#include <sys/random.h>

#include "engines/bulk/bulk.h"
#include "recovery/store_state.h"

static const char marker[] = "unfinished-tandemfs-store";

struct contents {
    bool catalog;
    bool marker;
    bool engines;
    bool others;
};

static int note_name(void *context, const char *name)
{
    struct contents *contents = context;
    if (strcmp(name, CATALOG_PATH) == 0)
        contents->catalog = true;
    else if (strcmp(name, marker) == 0)
        contents->marker = true;
    else if (strcmp(name, engine_name(ENGINE_HOT)) == 0 ||
             strcmp(name, engine_name(ENGINE_BULK)) == 0)
        contents->engines = true;
    else if (strcmp(name, "lost+found") != 0)
        contents->others = true;
    return 0;
}

static int save_empty_bulk(struct engine_home home, struct checkpoint_writer *writer)
{
    struct engine *bulk = NULL;
    int error = bulk_open(home, 0, NULL, &bulk);
    if (error)
        return error;
    error = bulk->ops->checkpoint_begin(bulk);
    if (!error)
        error = bulk->ops->checkpoint_write(bulk, writer);
    bulk->ops->close(bulk);
    return error;
}

static int create_engine(struct engine_home home, uint64_t segment_blocks)
{
    int error = io_make_folder(home.io, engine_name(home.kind));
    if (!error)
        error = segments_create(home, segment_blocks);
    if (!error && home.kind == ENGINE_BULK)
        error = io_make_folder(home.io, BULK_SPILL_FOLDER);
    if (error)
        return error;
    struct checkpoint_writer writer;
    error = checkpoint_writer_open(&writer, home, &(struct checkpoint_mark){0});
    if (!error && home.kind == ENGINE_BULK)
        error = save_empty_bulk(home, &writer);
    if (!error)
        error = checkpoint_writer_finish(&writer);
    if (!error)
        error = checkpoint_writer_publish(&writer);
    checkpoint_writer_close(&writer);
    return error;
}

static int create(struct io *io, const struct store_options *options)
{
    /* Serial number 1 is the root folder's. */
    struct catalog_stamp stamp = {.store_id = options->store_id, .serial = 1};
    if (!stamp.store_id && getrandom(&stamp.store_id, sizeof stamp.store_id, 0) < 0)
        return last_error();
    struct io_file *file;
    int error = io_open(io, marker, IO_CREATE, &file);
    io_close(file);
    if (!error)
        error = io_sync_folder(io, ".");
    for (int kind = 0; !error && kind < ENGINE_COUNT; kind++)
        error =
            create_engine((struct engine_home){io, stamp.store_id, kind}, options->segment_blocks);
    if (!error)
        error = catalog_save(io, &stamp, slice_of(NULL, 0));
    if (!error)
        error = io_remove(io, marker);
    return error;
}

int store_ensure(struct io *io, const struct store_options *options)
{
    struct contents contents = {0};
    int error = io_list(io, ".", note_name, &contents);
    if (error || (contents.catalog && !contents.marker))
        return error;
    if (!contents.marker && contents.engines && !contents.others)
        return io_damaged(io, CATALOG_PATH, 0, "the file is missing");
    if (!contents.marker && contents.others) {
        report(&io->reporter, REPORT_ERROR,
               "%s is neither empty nor a store, as it has no " CATALOG_PATH
               "; name a new or empty folder",
               io->root);
        return -ENOTEMPTY;
    }
    if (options->must_exist) {
        report(&io->reporter, REPORT_ERROR, "%s holds no store yet, and none is made read-only",
               io->root);
        return -EROFS;
    }
    return create(io, options);
}
