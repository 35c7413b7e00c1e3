/* Opening, reading and closing a record as a plain file: at the root of the mount, or in a
 * read-only view that each client keeps for the whole measurement. */
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/random.h"
#include "bench/mount_tables.h"
#include "bench/record.h"
#include "bench/workload.h"
#include "cli/message.h"
#include "cli/view.h"

enum {
    PLACE_OPTION
};

enum place {
    OUTSIDE,
    IN_VIEW
};

static const char *const places[] = {[OUTSIDE] = "outside", [IN_VIEW] = "view", NULL};

struct reader {
    struct connection connection;
    const struct mount_tables *tables;
    bool has_view;
    struct view view;
    struct buffer path;
};

static struct reader *reader_of(struct connection *connection)
{
    return CONTAINER_OF(connection, struct reader, connection);
}

static int reader_connect(struct database *database, struct connection **connection)
{
    struct reader *reader = calloc(1, sizeof *reader);
    if (!reader)
        return -ENOMEM;
    reader->tables = mount_tables_of(database);
    *connection = &reader->connection;
    return 0;
}

static void reader_disconnect(struct connection *connection)
{
    struct reader *reader = reader_of(connection);
    int error = reader->has_view ? view_discard(&reader->view) : 0;
    /* A daemon that is gone has taken its transactions with it. */
    if (error && error != -ENOTCONN && error != -ECONNABORTED)
        message_print_error(error, "cannot abort %s", reader->view.path);
    buffer_free(&reader->path);
    free(reader);
}

static const struct driver reader_driver = {
    .mode = "files",
    .connect = reader_connect,
    .disconnect = reader_disconnect,
};

static int load(const struct settings *settings, struct connection *connection)
{
    int error = 0;
    for (size_t table = 0; table < settings->engines.count && !error; table++)
        error = record_load(connection, table, 0, settings->records, settings->seed);
    return error;
}

static size_t count_variants(const struct settings *settings)
{
    return settings->engines.count * settings->own[PLACE_OPTION].count;
}

static size_t table_of(const struct settings *settings, size_t variant)
{
    return variant / settings->own[PLACE_OPTION].count;
}

static enum place place_of(const struct settings *settings, size_t variant)
{
    return settings->own[PLACE_OPTION].items[variant % settings->own[PLACE_OPTION].count];
}

static json_t *describe(const struct settings *settings, size_t variant)
{
    json_t *labels = workload_describe_engine(settings, table_of(settings, variant));
    if (json_object_set_new(labels, "place", json_string(places[place_of(settings, variant)])) == 0)
        return labels;
    json_decref(labels);
    return NULL;
}

static int begin_view(struct reader *reader)
{
    int error = view_begin(reader->tables->point, &reader->view);
    if (error)
        return driver_fail(&reader->connection, error, "reading .begin");
    reader->has_view = true;
    return view_control(&reader->view, "read-only");
}

static int read_file(const char *path, struct fetch *fetch)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return last_error();
    ssize_t length = read(fd, fetch->data, fetch->capacity);
    int error = length < 0 ? last_error() : 0;
    close(fd);
    fetch->size = length;
    fetch->found = true;
    return error;
}

static int transact(const struct turn *turn, uint64_t *random)
{
    const struct settings *settings = turn->settings;
    struct reader *reader = reader_of(turn->connection);
    bool needs_view = place_of(settings, turn->variant) == IN_VIEW && !reader->has_view;
    int error = needs_view ? begin_view(reader) : 0;
    if (error)
        return error;
    uint64_t key = random_below(random, settings->records);
    buffer_reset(&reader->path);
    buffer_append_text(&reader->path, reader->has_view ? reader->view.path : reader->tables->point);
    buffer_append_byte(&reader->path, '/');
    mount_tables_append_path(reader->tables, table_of(settings, turn->variant), key, &reader->path);
    const char *path = buffer_text(&reader->path);
    char record[RECORD_SIZE + 1]; /* so that a longer one shows */
    struct fetch fetch = {.data = record, .capacity = sizeof record};
    error = buffer_status(&reader->path) ? -ENOMEM : read_file(path, &fetch);
    if (error)
        return driver_fail(turn->connection, error, "%s", path);
    uint32_t version;
    return record_check(turn->connection, &fetch, key, settings->seed, &version);
}

const struct workload open_workload = {
    .name = "open",
    .options = " engine records ",
    .own_options =
        (const struct own_option[]){
            [PLACE_OPTION] = {"place", "all", .is_list = true, .words = places},
            {0},
        },
    .modes = (const struct driver *const[]){&reader_driver, NULL},
    .peers = (const struct system *const[]){NULL},
    .probe = "open",
    .default_records = 100,
    .define = workload_define_by_engine,
    .load = load,
    .count_variants = count_variants,
    .describe = describe,
    .transact = transact,
};
