/* The file `catalog.db`: an SQLite database with the catalog as of one durable commit.
 *
 *   PRAGMA user_version            the store's format version
 *   store(id, anchor, serial, checksum)
 *   tables(id, name, engine)
 *   properties(key, value)
 *
 * SQLite works on an image in memory, and the file is replaced whole through the I/O interface.
 * That needs neither a VFS nor a journal, and opening a store writes nothing here. SQLite does not
 * notice a flipped byte in a row, so `checksum` covers all of them. */
#pragma once

#include "base/io.h"
#include "engines/changes.h"
#include "engines/times.h"

#define CATALOG_PATH "catalog.db"

enum {
    STORE_FORMAT_VERSION = 1,
};

struct catalog_stamp {
    uint64_t store_id;
    hot_time anchor; /* the file holds the catalog as of this commit */
    uint64_t serial;
};

/* `items` are all keys of table 0 and their values, as changes. Durable on success. */
MUST_CHECK int catalog_save(struct io *io, const struct catalog_stamp *stamp, struct slice items);

/* Appends the items, in no particular order. Returns -ENOENT silently if there is no such file. */
MUST_CHECK int catalog_load(struct io *io, struct catalog_stamp *stamp, struct buffer *items);
