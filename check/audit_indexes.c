/* Each record must lead to its reverses, and each reverse to its posting. The way back shows that
 * there are no others. Of an index that is on its way out, any keys may be left. */
#include "check/audit_indexes.h"

#include "base/quote.h"
#include "fs/index/postings.h"

struct index_audit {
    struct tree *tree;
    const struct check_options *options;
    uint64_t keys;
    uint64_t table;
    struct index_list all;
    struct index_list live;
    uint64_t last_unknown; /* the id of an index that has keys but no definition */
};

/* Names the record if there is a holder, and else the table. Returns 0 or -ENOMEM. */
static int complain(struct index_audit *audit, struct slice holder, const char *problem,
                    const struct index *index)
{
    struct io *io = txn_manager(audit->tree->txn)->io;
    struct place table = {.folder = {audit->table, audit->table}};
    struct buffer text = {0};
    tree_append_path(audit->tree, holder.size ? holder_place(audit->table, holder) : table, &text);
    buffer_printf(&text, " %s%s", problem, index ? " the index on " : "");
    if (index)
        quote_append(&text, index_field(index));
    report(&io->reporter, REPORT_ERROR, "%s is damaged: %s", io->root, buffer_text(&text));
    int error = buffer_status(&text);
    buffer_free(&text);
    return error;
}

/* Returns 1; 0 if the key is absent, and then the value is empty; or an error. */
static int fetch(struct index_audit *audit, struct slice key, struct engine_value *value)
{
    value->size = 0;
    int error = txn_get(audit->tree->txn, key, TXN_UNTRACKED, value);
    return error == -ENOENT ? 0 : error ? error : 1;
}

static int audit_value(struct index_audit *audit, const struct index *index, struct posting wanted)
{
    struct index_key key;
    struct engine_value value;
    int found = fetch(audit, reverse_key(&key, audit->table, index->id, wanted.holder), &value);
    if (found < 0 || (!found && (!wanted.value.size || !index_is_ready(index))))
        return found;
    if (found && !slice_equal(engine_value_slice(&value), wanted.value))
        return complain(audit, wanted.holder, "has a wrong value in", index);
    if (found)
        found = fetch(audit, posting_key(&key, audit->table, index, wanted), &value);
    if (found < 0 ||
        (found && (!index->unique || slice_equal(engine_value_slice(&value), wanted.holder))))
        return found < 0 ? found : 0;
    return complain(audit, wanted.holder, "is missing from", index);
}

/* An entry that makes no sense has been reported already. */
static int audit_record(void *context, struct slice key, struct slice value)
{
    struct index_audit *audit = context;
    struct entry entry;
    struct value values[INDEX_SLOTS];
    int error = check_progress(audit->options, "checking indexes", ++audit->keys, 0);
    if (error || key_parse(key).name.size > NAME_MAX || entry_decode(value, &entry))
        return error;
    error = postings_values(audit->tree, audit->table, &value, &audit->live, values);
    for (size_t i = 0; !error && i < audit->live.count; i++)
        error = audit_value(audit, &audit->live.items[i],
                            (struct posting){value_slice(&values[i]), holder_of_entry(key)});
    return error;
}

/* Returns 1 if a reverse has its record, or a posting its reverse; else 0 or an error. */
static int is_backed(struct index_audit *audit, const struct key_parts *parts,
                     struct posting posting)
{
    struct key entry;
    struct index_key key;
    struct engine_value value;
    if (parts->tag == TAG_REVERSE)
        return fetch(audit, entry_key(&entry, holder_place(audit->table, posting.holder)), &value);
    int found =
        fetch(audit, reverse_key(&key, audit->table, parts->number, posting.holder), &value);
    return found <= 0 ? found : slice_equal(engine_value_slice(&value), posting.value);
}

static int audit_posting(void *context, struct slice key, struct slice value)
{
    struct index_audit *audit = context;
    struct key_parts parts = key_parse(key);
    struct slice nobody = {0};
    int error = check_progress(audit->options, "checking indexes", ++audit->keys, 0);
    if (error || parts.number == audit->last_unknown)
        return error;
    const struct index *index = definitions_find(&audit->all, parts.number);
    if (!index) {
        audit->last_unknown = parts.number;
        return complain(audit, nobody, "has keys of an index that does not exist", NULL);
    }
    struct posting posting;
    if (posting_decode(index, key, value, &posting))
        return complain(audit, nobody, "has a key that makes no sense in", index);
    int backed = index_is_live(index) ? is_backed(audit, &parts, posting) : 1;
    if (backed)
        return backed < 0 ? backed : 0;
    return complain(audit, posting.holder, "does not belong in", index);
}

static int audit_tag(struct index_audit *audit, uint8_t tag)
{
    struct index_range range;
    range.low.size = index_key_start(&range.low, audit->table, tag, 0).size - 1;
    range.high.size = index_key_start(&range.high, audit->table, tag + 1, 0).size - 1;
    return txn_scan(audit->tree->txn, index_range_of(&range), FORWARD, TXN_UNTRACKED, audit_posting,
                    audit);
}

static bool has_sound_ids(struct index_audit *audit)
{
    bool sound = true;
    for (struct index *index = audit->all.items; index < audit->all.items + audit->all.count;
         index++)
        sound &= index->id <= txn_manager(audit->tree->txn)->serial &&
                 definitions_find(&audit->all, index->id) == index;
    return sound;
}

static int audit_table(void *context, UNUSED struct slice name, struct slice entry)
{
    struct index_audit *audit = context;
    struct key_range entries;
    struct engine_value value;
    mode_t type;
    if (entry_identify(entry, &type, &audit->table) || !S_ISDIR(type) || audit->table <= ROOT_INO ||
        audit->table == UINT64_MAX)
        return 0;
    struct key key;
    int error = fetch(audit, definitions_key(&key, audit->table), &value);
    if (error < 0)
        return error;
    if (definitions_decode(engine_value_slice(&value), &audit->all) || !has_sound_ids(audit))
        return complain(audit, slice_of(NULL, 0), "has a list of indexes that makes no sense",
                        NULL);
    audit->live = audit->all;
    definitions_filter(&audit->live, index_is_live);
    audit->last_unknown = 0;
    error = audit->live.count
                ? txn_scan(audit->tree->txn, all_entries_range(&entries, audit->table), FORWARD,
                           TXN_UNTRACKED, audit_record, audit)
                : 0;
    if (!error)
        error = audit_tag(audit, TAG_REVERSE);
    return error ? error : audit_tag(audit, TAG_POSTING);
}

static int audit_owner(void *context, struct slice key, UNUSED struct slice value)
{
    struct index_audit *audit = context;
    struct io *io = txn_manager(audit->tree->txn)->io;
    enum engine_kind kind;
    uint64_t table = definitions_table(key);
    int error = table == CATALOG_TABLE ? -ENOENT : txn_table_engine(audit->tree->txn, table, &kind);
    if (error != -ENOENT)
        return error;
    report(&io->reporter, REPORT_ERROR, "%s is damaged: a table that does not exist has indexes",
           io->root);
    return 0;
}

int audit_indexes(struct tree *tree, const struct check_options *options)
{
    struct index_audit audit = {.tree = tree, .options = options};
    struct key_range range;
    int error = txn_scan(tree->txn, entries_range(&range, ROOT_FOLDER), FORWARD, TXN_UNTRACKED,
                         audit_table, &audit);
    definitions_key(&range.low, 0);
    definitions_key(&range.high, UINT64_MAX);
    return error ? error
                 : txn_scan(tree->txn, key_range_of(&range), FORWARD, TXN_UNTRACKED, audit_owner,
                            &audit);
}
