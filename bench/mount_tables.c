#include "bench/mount_tables.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#include "bench/batch_handle.h"
#include "cli/counters.h"
#include "cli/message.h"

/* Keys have a fixed width, so that byte order is their numeric order. */
#define KEY_LIMIT UINT64_C(1000000000000)
enum {
    KEY_WIDTH = 12,
    RECORDS_PER_DELETE = 1000,
};

void mount_tables_append_name(uint64_t key, struct buffer *path)
{
    INVARIANT(key < KEY_LIMIT);
    char name[KEY_WIDTH];
    driver_format_number(name, KEY_WIDTH, key);
    buffer_append(path, name, sizeof name);
}

void mount_tables_append_path(const struct mount_tables *tables, size_t table, uint64_t key,
                              struct buffer *path)
{
    INVARIANT(table < tables->count);
    buffer_append_text(path, tables->names[table]);
    buffer_append_byte(path, '/');
    mount_tables_append_name(key, path);
}

/* Turns the reply to a scan into a transaction that deletes those records. */
static int request_deletes(struct batch_handle *handle, const char *table, size_t count,
                           struct buffer *last)
{
    buffer_append_text(&handle->request, "begin read-committed\n");
    for (size_t i = 0; i < count; i++) {
        struct slice name;
        int error = batch_handle_take_line(handle, &name);
        if (error)
            return error;
        buffer_reset(last);
        buffer_append_slice(last, name);
        buffer_printf(&handle->request, "del %s/%s\n", table, buffer_text(last));
    }
    buffer_append_text(&handle->request, "commit\n");
    return buffer_status(last);
}

/* Deletes some records from `last` on, and moves `last` up. Returns how many, or an error. */
static int delete_some(struct batch_handle *handle, const char *table, struct buffer *last)
{
    buffer_printf(&handle->request, "scan %s %d%s%s\n", table, RECORDS_PER_DELETE,
                  last->size ? " " : "", buffer_text(last));
    size_t count = 0;
    int error = batch_handle_exchange(handle);
    if (!error)
        error = batch_handle_take_count(handle, &count);
    if (error || count == 0)
        return error;
    error = request_deletes(handle, table, count, last);
    if (!error)
        error = batch_handle_exchange(handle);
    return error ? error : (int)count;
}

static int delete_records(const char *point, const char *table)
{
    struct batch_handle handle;
    int outcome = batch_handle_open(&handle, point);
    if (outcome)
        return outcome;
    struct buffer last = {0};
    do {
        outcome = delete_some(&handle, table, &last);
    } while (outcome > 0);
    buffer_free(&last);
    batch_handle_close(&handle);
    return outcome;
}

int mount_tables_remove_folder(const char *point, const char *table)
{
    char path[PATH_MAX];
    int error = path_join(path, point, table);
    if (!error)
        error = delete_records(point, table);
    if (!error && rmdir(path) < 0)
        error = last_error();
    return error ? MESSAGE_FAIL(error, "the table %s is left; remove it with 'rm -r'", path) : 0;
}

static int destroy(struct database *database)
{
    const struct mount_tables *tables = mount_tables_of(database);
    int first_error = 0;
    for (size_t i = 0; i < tables->count; i++) {
        int error = mount_tables_remove_folder(tables->point, tables->names[i]);
        if (!first_error)
            first_error = error;
    }
    free(database);
    return first_error;
}

void mount_tables_keep(struct database *database)
{
    const struct mount_tables *tables = mount_tables_of(database);
    for (size_t i = 0; i < tables->count; i++)
        message_print("kept the table %s/%s", tables->point, tables->names[i]);
    free(database);
}

static int make_hot(const char *point, const char *table)
{
    static const char word[] = "hot\n";
    char path[PATH_MAX];
    if (snprintf(path, sizeof path, "%s/.tables/%s/engine", point, table) >= PATH_MAX)
        return -ENAMETOOLONG;
    int fd = open(path, O_WRONLY | O_TRUNC | O_CLOEXEC);
    if (fd < 0)
        return last_error();
    int error = write(fd, word, strlen(word)) < 0 ? last_error() : 0;
    if (close(fd) < 0 && !error)
        error = last_error();
    return error;
}

/* A table is counted, and so later removed, only if this mkdir() made it. */
static int add_table(struct mount_tables *tables, uint32_t tag, const struct table *table)
{
    char *name = tables->names[tables->count];
    snprintf(name, TABLE_NAME_SIZE, "bench-%08" PRIx32 "-%s", tag, table->name);
    char path[PATH_MAX];
    int error = path_join(path, tables->point, name);
    if (error || mkdir(path, 0777) < 0)
        return MESSAGE_FAIL(error ? error : last_error(), "cannot make the table %s", path);
    tables->count++;
    error = table->hot ? make_hot(tables->point, name) : 0;
    return error ? MESSAGE_FAIL(error, "cannot move %s to the hot engine", path) : 0;
}

static int create(const struct site *site, const struct schema *schema, struct database **database)
{
    uint32_t tag;
    if (getrandom(&tag, sizeof tag, 0) < 0)
        return MESSAGE_FAIL(last_error(), "cannot choose names for the tables");
    struct mount_tables *tables = calloc(1, sizeof *tables);
    if (!tables)
        return MESSAGE_FAIL(-ENOMEM, "cannot make the tables");
    tables->database.system = &tandemfs_system;
    tables->point = site->mount.point;
    int error = 0;
    for (size_t i = 0; i < schema->count && !error; i++)
        error = add_table(tables, tag, &schema->tables[i]);
    if (error)
        destroy(&tables->database);
    else
        *database = &tables->database;
    return error;
}

static int add_up_syncs(const char *point, uint64_t *syncs)
{
    json_t *counters;
    int error = counters_read(point, &counters);
    if (error)
        return error;
    uint64_t hot = 0;
    uint64_t bulk = 0;
    error = counters_get(counters, "log.hot.syncs", &hot);
    if (!error)
        error = counters_get(counters, "log.bulk.syncs", &bulk);
    json_decref(counters);
    *syncs = hot + bulk;
    return error;
}

static int count_syncs(struct database *database, uint64_t *syncs)
{
    const char *point = mount_tables_of(database)->point;
    int error = add_up_syncs(point, syncs);
    return error ? MESSAGE_FAIL(error, "cannot read the syncs from %s/.stats", point) : 0;
}

const struct system tandemfs_system = {
    .name = "tandemfs",
    .driver = &batch_driver,
    .create = create,
    .destroy = destroy,
    .count_syncs = count_syncs,
};
