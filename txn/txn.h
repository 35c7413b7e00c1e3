/* A transaction over both engines: ordered keys, a snapshot, and writes that stay private until it
 * commits. A key's first bytes name its table, and the catalog says which engine holds that.
 * Writes to bulk tables, and the record of what was read, go to the disk when they grow large.
 *
 * One thread at a time may use a transaction. */
#pragma once

#include "engines/overlay.h"
#include "txn/manager.h"

struct note;
struct txn;

enum txn_level {
    TXN_SERIALIZABLE,
    TXN_SNAPSHOT,
    TXN_READ_COMMITTED,
};

enum txn_start {
    TXN_AT_DURABLE, /* or later, if the pipeline acknowledges early */
    /* Whatever it reads must be kept from users until txn_anchor() is durable. */
    TXN_AT_NEWEST,
    /* Likewise, and it holds the commit latch until it ends, so it cannot conflict. For short work
     * in one thread. */
    TXN_ALONE,
};

/* How a read counts. */
enum txn_reading {
    TXN_TRACKED,   /* under `serializable` it is checked at commit */
    TXN_UNTRACKED, /* never checked */
    TXN_COMMITTED, /* never checked, and blind to the transaction's own writes */
};

/* How a write counts. */
enum txn_writing {
    TXN_CHECKED, /* conflicts with another commit's write, except under `read-committed` */
    TXN_BLIND,   /* never conflicts */
};

MUST_CHECK int txn_begin(struct manager *manager, enum txn_start start, enum txn_level level,
                         struct txn **out);
/* Begins a transaction that sees what `other` would see without its writes. If that one was
 * TXN_ALONE and has committed, it sees the state just after the commit. */
MUST_CHECK int txn_begin_beside(struct txn *other, struct txn **out);
/* Discards what is not committed. Accepts NULL. */
void txn_end(struct txn *txn);

/* Under `read-committed`, moves on to the latest commit. Otherwise does nothing. */
void txn_refresh(struct txn *txn);
/* Only before the first access. */
void txn_set_level(struct txn *txn, enum txn_level level);
/* Promises that it will never write, so that the engines keep less for it. */
void txn_set_read_only(struct txn *txn);

struct manager *txn_manager(const struct txn *txn);
enum txn_level txn_level(const struct txn *txn);
bool txn_is_alone(const struct txn *txn);
/* The newest commit that it has seen; after a commit, its own. */
hot_time txn_anchor(const struct txn *txn);
size_t txn_read_count(const struct txn *txn);
size_t txn_write_count(const struct txn *txn);

/* Returns -ENOENT if the key has no value. */
MUST_CHECK int txn_get(struct txn *txn, struct slice key, enum txn_reading reading,
                       struct engine_value *value);
/* The range must lie in one table and have an end. A tracked scan reads which keys there are, up to
 * where it stopped, and the first byte of each value; the rest of a value may change without a
 * conflict. The visitor may read, and write the visited key or keys outside the range. */
MUST_CHECK int txn_scan(struct txn *txn, struct range range, enum direction direction,
                        enum txn_reading reading, item_visitor *visit, void *context);
/* Says that up to ENGINE_PREFETCH_MAX keys will soon be read, and may overwrite `keys`. This is no
 * read of them. */
void txn_prefetch(struct txn *txn, struct slice *keys, size_t count);
/* Visits what it has written in the range, in order. The visitor may do as in txn_scan(). */
MUST_CHECK int txn_scan_writes(struct txn *txn, struct range range, change_visitor *visit,
                               void *context);

MUST_CHECK int txn_put(struct txn *txn, struct slice key, struct slice value,
                       enum txn_writing writing);
MUST_CHECK int txn_delete(struct txn *txn, struct slice key, enum txn_writing writing);
/* Makes the writes of `other` its own too, at little cost however large they are. They must be
 * blind, and to keys that nobody else writes. `other` stays as it is, but must
 * only be ended once this one has committed. */
MUST_CHECK int txn_include(struct txn *txn, struct txn *other);

/* Where the table's writes will go. Returns -ENOENT if there is no such table. */
MUST_CHECK int txn_table_engine(struct txn *txn, uint64_t table, enum engine_kind *kind);
/* Creates a table. If it exists, every key of it must be put again in this transaction. */
MUST_CHECK int txn_place_table(struct txn *txn, uint64_t table, enum engine_kind kind);
/* Every key of the table must be deleted in this transaction. */
MUST_CHECK int txn_drop_table(struct txn *txn, uint64_t table);
/* Makes the commit conflict if the table has left the bulk engine by then. */
MUST_CHECK int txn_require_bulk(struct txn *txn, uint64_t table);
/* Whether `bytes` more for the table would still commit: 0, -ENOSPC or -EIO. */
MUST_CHECK int txn_check_room(struct txn *txn, uint64_t table, uint64_t bytes);

/* Runs under the commit latch, after validation: always under `read-committed`, and otherwise if
 * anything has committed since the snapshot. The transaction then reads the newest state, and may
 * still write. */
typedef int txn_settler(void *context);
/* Makes the settler run in any case. */
void txn_require_settling(struct txn *txn);
/* Says that its commit leads to more room, and so must pass even if the hot engine is full. */
void txn_set_freeing(struct txn *txn);

/* Has the commit carry a note for the change feed. `finish` completes it under the commit latch,
 * after the settler and with the same context. */
void txn_attach_note(struct txn *txn, struct note *note, txn_settler *finish);

/* Makes the writes visible; they are durable once txn_anchor() is. The caller is inside the gate if
 * there are any. Returns -EBUSY for a conflict. Whatever it returns, nothing but txn_anchor(),
 * txn_conflict(), txn_begin_beside() and txn_end() may follow. */
MUST_CHECK int txn_commit(struct txn *txn, txn_settler *settle, void *context);

enum conflict_kind {
    CONFLICT_WRITE, /* another commit wrote a key that this one writes */
    CONFLICT_READ,  /* or one that it read */
    CONFLICT_SCAN,  /* or added or removed one in a range that it scanned */
    CONFLICT_ROUTE, /* or moved or dropped its table; the key is the route's */
    CONFLICT_RULE,  /* the settler's own */
};

/* Notes why the commit fails, and returns -EBUSY. */
int txn_raise_conflict(struct txn *txn, enum conflict_kind kind, struct slice key);
/* Gives the reason, and returns the transaction to its own snapshot, where it may read again to
 * explain the key. */
struct slice txn_conflict(struct txn *txn, enum conflict_kind *kind);
