/* The benchmark's own tables on the mount: the database of `tandemfs_system`, which the batch and
 * files drivers share. */
#pragma once

#include "base/buffer.h"
#include "bench/driver.h"

enum {
    TABLE_NAME_SIZE = 64
};

struct mount_tables {
    struct database database;
    const char *point;
    char names[MOST_TABLES][TABLE_NAME_SIZE];
    size_t count;
};

static inline const struct mount_tables *mount_tables_of(const struct database *database)
{
    return CONTAINER_OF(database, struct mount_tables, database);
}

/* Frees the database, but leaves its tables and prints their names. */
void mount_tables_keep(struct database *database);

/* Removes a table, or a folder in one, that holds only records. Prints its failures. */
MUST_CHECK int mount_tables_remove_folder(const char *point, const char *table);

void mount_tables_append_name(uint64_t key, struct buffer *path);
/* Appends a record's path, relative to the root or to a view. */
void mount_tables_append_path(const struct mount_tables *tables, size_t table, uint64_t key,
                              struct buffer *path);
