/* What the source files of a salvage share.
 *
 * A survey first gathers the intact keys of each engine, with the commits up to the first hole, in
 * a temporary copy. The tree in those keys is then built anew, entry by entry, so the new store
 * follows the tree's rules whatever the old one held. Inode numbers are not kept. */
#pragma once

#include "check/keys.h"
#include "check/refuge.h"
#include "check/survey.h"

enum salvage_note {
    NOTE_FOLDER,  /* by old table and inode number: the new folder */
    NOTE_CONTENT, /* by old table and content id: a record has taken its chunks */
    NOTE_WAITING, /* by turn: an old folder whose entries have yet to be copied */
    NOTE_HOME,    /* by old table: its `struct home` */
};

/* Where all keys of a table are gathered. */
struct home {
    uint64_t kind;
    uint64_t gap_serial; /* no younger folder or content can have been in a gap */
};

struct salvage {
    struct survey survey;
    struct scratch copies[ENGINE_COUNT];
    struct scratch notes;
    struct refuge refuge;
    enum engine_kind kind; /* of the table that is being copied */
    uint64_t gap_serial;   /* likewise */
    uint64_t next_turn;
    uint64_t turns;
};

/* The keys that are being copied. */
static inline struct scratch *salvage_keys(struct salvage *salvage)
{
    return &salvage->copies[salvage->kind];
}

/* Returns a gap in `range`, which holds keys of the folder or content `serial`; or NULL. */
static inline const struct range *salvage_gap(const struct salvage *salvage, uint64_t serial,
                                              struct range range)
{
    const struct surveyed_engine *engine = &salvage->survey.engines[salvage->kind];
    return serial > salvage->gap_serial ? NULL : gaps_meeting(&engine->gaps, range);
}

/* salvage_moves.c */

/* Gives each table a home, and brings the keys of one that was moving together there. */
MUST_CHECK int salvage_settle_moves(struct salvage *salvage);
/* Returns 1 if the table is to be taken from the keys of `kind`, and then sets `gap_serial`; else 0
 * or an error. */
MUST_CHECK int salvage_enter_table(struct salvage *salvage, uint64_t table);

/* salvage_tables.c: copies everything. */
MUST_CHECK int salvage_tables(struct salvage *salvage);

/* salvage_folders.c */

/* Returns 1 and the head and rights; 0 if they are lost; or an error. */
MUST_CHECK int salvage_head(struct salvage *salvage, struct folder old, struct head *head,
                            struct entry *entry);
/* Gives the folder's attributes. Lists those that are lost under the path of `place`. */
MUST_CHECK int salvage_attributes(struct salvage *salvage, struct folder old, struct place place,
                                  struct entry *entry);
/* Makes an empty folder that stands for `old`. */
MUST_CHECK int salvage_make_folder(struct salvage *salvage, struct folder old, struct place place);
/* Returns 1 and the folder that stands for `old`, 0 if none does yet, or an error. */
MUST_CHECK int salvage_find_folder(struct salvage *salvage, struct folder old, struct folder *new);
/* Copies all that is below a folder that has been made. */
MUST_CHECK int salvage_fill(struct salvage *salvage, struct folder old);
/* Copies the table's folders that no entry has led to. */
MUST_CHECK int salvage_stray_folders(struct salvage *salvage, uint64_t table);

/* salvage_records.c */

MUST_CHECK int salvage_record(struct salvage *salvage, uint64_t table, struct entry *entry,
                              struct place place);
/* Copies the table's chunks that no record has taken. */
MUST_CHECK int salvage_stray_chunks(struct salvage *salvage, uint64_t table);

/* salvage_indexes.c: gives the table that stands for `old` its indexes. All records are there. */
MUST_CHECK int salvage_indexes(struct salvage *salvage, struct folder old);
