#include "check/audit.h"

#include <inttypes.h>

#include "base/quote.h"
#include "check/audit_indexes.h"
#include "check/keys.h"
#include "check/scratch.h"
#include "fs/index/postings.h"
#include "txn/snapshot.h"

enum note_kind {
    NOTE_INODE,   /* by its number: an entry has it */
    NOTE_CONTENT, /* by its id: a record has it */
    NOTE_ROOTED,  /* by table and inode number: the folder's parents lead to the root */
    NOTE_MOVING,  /* by table: it has been audited, with its keys in both engines */
};

struct claim {
    uint64_t table;
    uint64_t chunked_size; /* 0 for all but a record with chunks */
};

struct audit {
    struct manager *manager;
    const struct check_options *options;
    struct check_result *result;
    struct tree tree;
    struct snapshot snapshot; /* the tree's, engine by engine */
    struct scratch notes;
    uint64_t keys;
    struct folder last_parent; /* entries come folder by folder, and chunks content by content */
    uint64_t last_orphan;
    struct buffer subject;
};

/* Returns 0 or -ENOMEM: a problem does not end the audit. */
static int complain(struct audit *audit, const char *problem)
{
    struct io *io = audit->manager->io;
    report(&io->reporter, REPORT_ERROR, "%s is damaged: %s %s", io->root,
           buffer_text(&audit->subject), problem);
    int error = buffer_status(&audit->subject);
    buffer_reset(&audit->subject);
    return error;
}

static int complain_of_place(struct audit *audit, struct place place, const char *problem)
{
    tree_append_path(&audit->tree, place, &audit->subject);
    return complain(audit, problem);
}

static int complain_of_number(struct audit *audit, const char *what, uint64_t number,
                              uint64_t table, const char *problem)
{
    struct entry entry;
    struct head head;
    buffer_printf(&audit->subject, "%s %" PRIu64 " in table ", what, number);
    if (table != CATALOG_TABLE &&
        tree_folder(&audit->tree, (struct folder){table, table}, &entry, &head) == 0)
        quote_append(&audit->subject, slice_of(head.name, head.name_size));
    else
        buffer_printf(&audit->subject, "%" PRIu64, table);
    return complain(audit, problem);
}

static int complain_of_folder(struct audit *audit, struct folder folder, const char *problem)
{
    return complain_of_number(audit, "folder", folder.ino, folder.table, problem);
}

/* Returns 1, 0 if the key is absent, or an error. */
static int fetch(struct audit *audit, struct slice key, struct engine_value *value)
{
    int error = txn_get(audit->tree.txn, key, TXN_UNTRACKED, value);
    return error == -ENOENT ? 0 : error ? error : 1;
}

static int folder_has(struct audit *audit, struct folder folder, uint8_t tag)
{
    struct key key;
    struct engine_value value;
    return fetch(audit, folder_key(&key, folder, tag), &value);
}

/* Returns 1, 0 if the head is absent or makes no sense, or an error. */
static int fetch_head(struct audit *audit, struct folder folder, struct head *head)
{
    struct key key;
    struct engine_value value;
    struct entry entry;
    int found = fetch(audit, folder_key(&key, folder, TAG_HEAD), &value);
    return found <= 0 ? found : head_decode(engine_value_slice(&value), head, &entry) == 0;
}

static struct folder parent_of(struct folder folder, const struct head *head)
{
    return head->parent == ROOT_INO ? ROOT_FOLDER : (struct folder){folder.table, head->parent};
}

/* Notes that the place has an inode number or a content, and complains if another has too. */
static int claim(struct audit *audit, struct note note, struct place place, uint64_t size)
{
    struct claim ours = {place.folder.table, size}, theirs;
    int taken = scratch_recall(&audit->notes, note, &theirs, sizeof theirs);
    if (taken <= 0)
        return taken ? taken : scratch_note(&audit->notes, note, &ours, sizeof ours);
    return complain_of_place(audit, place,
                             note.kind == NOTE_INODE ? "has the inode number of another entry"
                                                     : "has the content id of another record");
}

static int audit_parent(struct audit *audit, struct folder folder)
{
    if (folder.table == audit->last_parent.table && folder.ino == audit->last_parent.ino)
        return 0;
    audit->last_parent = folder;
    int found = folder_has(audit, folder, TAG_HEAD);
    if (found)
        return found < 0 ? found : 0;
    return complain_of_folder(audit, folder, "has entries but does not exist");
}

static int audit_subfolder(struct audit *audit, struct place place, uint64_t ino)
{
    struct head head;
    if (!is_procs_table(place))
        ++*(place.folder.table == CATALOG_TABLE ? &audit->result->tables : &audit->result->folders);
    int found = fetch_head(audit, subfolder(place.folder, ino), &head);
    if (found <= 0)
        return found ? found : complain_of_place(audit, place, "is a folder without a head");
    if (head.parent != place.folder.ino ||
        !slice_equal(slice_of(head.name, head.name_size), place.name))
        return complain_of_place(audit, place, "is a folder whose head names another place");
    return 0;
}

static int audit_record(struct audit *audit, struct place place, const struct attributes *record)
{
    audit->result->records++;
    audit->result->bytes += record->size;
    if (place.folder.table == CATALOG_TABLE)
        return complain_of_place(audit, place, "is at the root but is no table");
    if (record->content > audit->manager->serial)
        return complain_of_place(audit, place, "has a content id that was never given out");
    /* An inline record needs an id of its own too, for it may grow. */
    return claim(audit, (struct note){NOTE_CONTENT, record->content, 0}, place,
                 is_chunked(record) ? record->size : 0);
}

static int audit_entry(struct audit *audit, struct place place, struct slice value)
{
    struct entry entry;
    int error = audit_parent(audit, place.folder);
    if (error)
        return error;
    if (entry_decode(value, &entry))
        return complain_of_place(audit, place, "has an entry that makes no sense");
    uint64_t ino = entry.attributes.ino;
    if (ino <= ROOT_INO || ino > audit->manager->serial)
        error = complain_of_place(audit, place, "has an inode number that was never given out");
    if (!error)
        error = claim(audit, (struct note){NOTE_INODE, ino, 0}, place, 0);
    if (error)
        return error;
    return S_ISDIR(entry.attributes.mode) ? audit_subfolder(audit, place, ino)
                                          : audit_record(audit, place, &entry.attributes);
}

/* Climbs to a folder that is known to be rooted. It finds a cycle by comparing each step with one
 * that it keeps for longer and longer. A missing parent is reported for its entries. */
static int audit_ancestors(struct audit *audit, struct folder start)
{
    struct folder folder = start;
    for (uint64_t steps = 1, kept = 0; folder.ino != ROOT_INO; steps++) {
        if (folder.ino == kept)
            return complain_of_folder(audit, start, "is in a cycle of folders, or below one");
        if ((steps & (steps - 1)) == 0)
            kept = folder.ino;
        struct note note = {NOTE_ROOTED, folder.table, folder.ino};
        int status = scratch_recall(&audit->notes, note, NULL, 0);
        if (status > 0)
            break;
        struct head head;
        status = status ? status : fetch_head(audit, folder, &head);
        if (status <= 0)
            return status;
        folder = parent_of(folder, &head);
    }
    return scratch_note(&audit->notes, (struct note){NOTE_ROOTED, start.table, start.ino}, NULL, 0);
}

/* Returns 1 if the entry that the head names stands for this folder, else 0 or an error. */
static int is_listed(struct audit *audit, struct folder folder, const struct head *head)
{
    struct place place = {parent_of(folder, head), slice_of(head->name, head->name_size)};
    struct key key;
    struct engine_value value;
    mode_t type;
    uint64_t ino;
    int found = fetch(audit, entry_key(&key, place), &value);
    if (found <= 0)
        return found;
    return entry_identify(engine_value_slice(&value), &type, &ino) == 0 && S_ISDIR(type) &&
           ino == folder.ino && subfolder(place.folder, ino).table == folder.table;
}

static int audit_head(struct audit *audit, struct folder folder, struct slice value)
{
    struct head head;
    struct entry entry;
    if (head_decode(value, &head, &entry))
        return complain_of_folder(audit, folder, "has a head that makes no sense");
    int found = folder_has(audit, folder, TAG_TIMES);
    if (found <= 0)
        return found ? found : complain_of_folder(audit, folder, "has no times");
    if (folder.table == CATALOG_TABLE && folder.ino == ROOT_INO)
        return 0;
    found = is_listed(audit, folder, &head);
    if (found <= 0)
        return found ? found : complain_of_folder(audit, folder, "has a head but no entry");
    return audit_ancestors(audit, folder);
}

static int audit_times(struct audit *audit, struct folder folder, struct slice value)
{
    struct attributes attributes;
    if (times_decode(value, &attributes))
        return complain_of_folder(audit, folder, "has times that make no sense");
    int found = folder_has(audit, folder, TAG_HEAD);
    if (found)
        return found < 0 ? found : 0;
    return complain_of_folder(audit, folder, "has times but no head");
}

static int audit_chunk(struct audit *audit, const struct key_parts *parts, uint64_t index,
                       size_t size)
{
    struct claim record = {0};
    struct note note = {NOTE_CONTENT, parts->number, 0};
    int found = scratch_recall(&audit->notes, note, &record, sizeof record);
    if (found < 0 || parts->number == audit->last_orphan)
        return found < 0 ? found : 0;
    found = found && record.table == parts->table && record.chunked_size > 0;
    if (found && size <= CHUNK_SIZE && index * CHUNK_SIZE + size <= record.chunked_size)
        return 0;
    audit->last_orphan = parts->number;
    return complain_of_number(audit, "content", parts->number, parts->table,
                              found ? "has bytes beyond the end of its chunk or record"
                                    : "has chunks but no record");
}

static int audit_route(struct audit *audit, struct slice key, struct slice value)
{
    uint64_t table = key_table(slice_skip(key, 2));
    uint8_t again[CATALOG_ROUTE_KEY_MAX];
    bool sound = table != CATALOG_TABLE && slice_equal(key, catalog_route_key(again, table)) &&
                 value.size == 1 && value.data[0] < CATALOG_ROUTE_COUNT;
    int found = sound ? folder_has(audit, (struct folder){table, table}, TAG_HEAD) : 0;
    if (found)
        return found < 0 ? found : 0;
    buffer_printf(&audit->subject, "table %" PRIu64, table);
    return complain(audit, sound ? "has an engine but no head" : "has a route that makes no sense");
}

static int audit_key(void *context, struct slice key, struct slice value)
{
    struct audit *audit = context;
    struct key_parts parts;
    uint64_t index;
    int error = check_progress(audit->options, "checking keys", ++audit->keys, 0);
    if (error)
        return error;
    bool valid = keys_parse(key, &parts, &index);
    struct folder folder = {parts.table, parts.number};
    if (parts.table == CATALOG_TABLE && parts.tag == CATALOG_ROUTE_TAG)
        return audit_route(audit, key, value);
    if (parts.table == CATALOG_TABLE && parts.tag != TAG_ENTRY && !valid)
        return 0; /* a property */
    if (parts.tag == TAG_POSTING || parts.tag == TAG_REVERSE)
        return 0; /* for audit_indexes() */
    if (!valid) {
        buffer_append_text(&audit->subject, "the key ");
        quote_append(&audit->subject, key);
        return complain(audit, "makes no sense");
    }
    if (parts.tag == TAG_CHUNK)
        return audit_chunk(audit, &parts, index, value.size);
    if (parts.tag == TAG_ENTRY)
        return audit_entry(audit, (struct place){folder, parts.name}, value);
    return parts.tag == TAG_HEAD ? audit_head(audit, folder, value)
                                 : audit_times(audit, folder, value);
}

/* The entries come first, as they say which chunks there may be. */
static int audit_keys(struct audit *audit, uint64_t table)
{
    struct txn *txn = audit->tree.txn;
    struct key_range range;
    audit->last_orphan = 0;
    int error =
        txn_scan(txn, keys_names_of(&range, table), FORWARD, TXN_UNTRACKED, audit_key, audit);
    return error ? error
                 : txn_scan(txn, keys_chunks_of(&range, table), FORWARD, TXN_UNTRACKED, audit_key,
                            audit);
}

static int audit_not_in_bulk(void *context, struct slice key, UNUSED struct slice value)
{
    struct audit *audit = context;
    struct engine *bulk = audit->manager->engines[ENGINE_BULK];
    struct engine_value twin;
    int error = bulk->ops->get(bulk, snapshot_time(&audit->snapshot, ENGINE_BULK), key, &twin);
    if (error)
        return error == -ENOENT ? 0 : error;
    buffer_append_text(&audit->subject, "the key ");
    quote_append(&audit->subject, key);
    return complain(audit, "of a moving table is in both engines");
}

/* Either engine leads here, and the transaction reads both as one. */
static int audit_moving_table(struct audit *audit, uint64_t table)
{
    struct note note = {NOTE_MOVING, table, 0};
    int done = scratch_recall(&audit->notes, note, NULL, 0);
    if (done)
        return done < 0 ? done : 0;
    struct key_range range;
    int error = scratch_note(&audit->notes, note, NULL, 0);
    if (!error)
        error = snapshot_scan_engine(&audit->snapshot, ENGINE_HOT, table_range(&range, table),
                                     FORWARD, audit_not_in_bulk, audit);
    return error ? error : audit_keys(audit, table);
}

static int audit_table(struct audit *audit, enum engine_kind kind, uint64_t table)
{
    struct route route;
    int error = snapshot_route(&audit->snapshot, table, &route);
    if (error)
        return error;
    if (route.moving)
        return audit_moving_table(audit, table);
    if (route.kind == kind)
        return audit_keys(audit, table);
    buffer_printf(&audit->subject, "the %s engine has keys of table %" PRIu64 ",",
                  engine_name(kind), table);
    return complain(audit, route.kind == ENGINE_COUNT ? "which does not exist"
                                                      : "which is in the other engine");
}

static int audit_engine(struct audit *audit, enum engine_kind kind)
{
    int status;
    for (uint64_t table = 0; (status = keys_next_table(audit->manager->engines[kind], &table)) > 0;
         table++) {
        int error = audit_table(audit, kind, table);
        if (error)
            return error;
    }
    if (status != -EILSEQ)
        return status;
    buffer_printf(&audit->subject, "the %s engine", engine_name(kind));
    return complain(audit, "has a key that belongs to no table");
}

int audit_tree(struct manager *manager, const struct check_options *options,
               struct check_result *result)
{
    struct audit audit = {.manager = manager, .options = options, .result = result};
    int error = scratch_open(&audit.notes, options);
    if (!error)
        error = tree_begin(&audit.tree, manager, TXN_AT_NEWEST, TXN_SNAPSHOT);
    if (!error)
        audit.snapshot = (struct snapshot){manager, .anchor = txn_anchor(audit.tree.txn)};
    for (int kind = 0; !error && kind < ENGINE_COUNT; kind++)
        error = audit_engine(&audit, kind);
    if (!error)
        error = audit_indexes(&audit.tree, options);
    snapshot_free(&audit.snapshot);
    tree_end(&audit.tree);
    scratch_close(&audit.notes);
    buffer_free(&audit.subject);
    return error;
}
