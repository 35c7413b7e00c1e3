/* Folders. Its entry and its head both say where a folder belongs, so either is enough. */
#include <inttypes.h>
#include <stdio.h>

#include "base/quote.h"
#include "check/salvage_state.h"

/* One folder whose entries are being copied. */
struct filling {
    struct salvage *salvage;
    struct folder old;
    struct folder new;
};

static int lose_at(struct salvage *salvage, struct place place, const char *words)
{
    tree_append_path(&salvage->refuge.tree, place, &salvage->refuge.line);
    return refuge_lose(&salvage->refuge, ": %s", words);
}

int salvage_head(struct salvage *salvage, struct folder old, struct head *head, struct entry *entry)
{
    struct key key;
    struct engine_value value;
    int error = scratch_get(salvage_keys(salvage), folder_key(&key, old, TAG_HEAD), &value);
    if (error)
        return error == -ENOENT ? 0 : error;
    return head_decode(engine_value_slice(&value), head, entry) == 0;
}

int salvage_attributes(struct salvage *salvage, struct folder old, struct place place,
                       struct entry *entry)
{
    struct key key;
    struct engine_value value;
    struct head head;
    refuge_default_entry(entry, S_IFDIR);
    int has_head = salvage_head(salvage, old, &head, entry);
    if (has_head < 0)
        return has_head;
    if (!has_head)
        refuge_default_entry(entry, S_IFDIR);
    struct attributes timed = entry->attributes;
    int error = scratch_get(salvage_keys(salvage), folder_key(&key, old, TAG_TIMES), &value);
    if (error && error != -ENOENT)
        return error;
    bool has_times = !error && times_decode(engine_value_slice(&value), &timed) == 0;
    if (has_times)
        entry->attributes = timed;
    if (has_head && has_times)
        return 0;
    return lose_at(salvage, place,
                   has_head    ? "the folder's times are lost"
                   : has_times ? "the folder's mode, owner and attributes are lost"
                               : "the folder's mode, owner, attributes and times are lost");
}

int salvage_make_folder(struct salvage *salvage, struct folder old, struct place place)
{
    struct refuge *refuge = &salvage->refuge;
    struct entry entry;
    int error = salvage_attributes(salvage, old, place, &entry);
    if (error)
        return error;
    refuge_renumber(refuge, &entry);
    struct folder new = subfolder(place.folder, entry.attributes.ino);
    bool is_table = place.folder.table == CATALOG_TABLE;
    if (!is_procs_table(place))
        ++*(is_table ? &refuge->result->tables : &refuge->result->folders);
    error = scratch_note(&salvage->notes, (struct note){NOTE_FOLDER, old.table, old.ino}, &new,
                         sizeof new);
    if (!error)
        error = refuge_add(refuge, place, &entry);
    if (!error && is_table)
        error = txn_place_table(refuge->tree.txn, new.table, salvage->kind);
    return error;
}

int salvage_find_folder(struct salvage *salvage, struct folder old, struct folder *new)
{
    return scratch_recall(&salvage->notes, (struct note){NOTE_FOLDER, old.table, old.ino}, new,
                          sizeof *new);
}

static int enqueue(struct salvage *salvage, struct folder old)
{
    return scratch_note(&salvage->notes, (struct note){NOTE_WAITING, salvage->turns++, 0}, &old,
                        sizeof old);
}

static int copy_subfolder(struct salvage *salvage, struct folder old, struct place place)
{
    struct folder new;
    int made = salvage_find_folder(salvage, old, &new);
    if (made < 0)
        return made;
    if (!made) {
        int error = salvage_make_folder(salvage, old, place);
        return error ? error : enqueue(salvage, old);
    }
    struct refuge *refuge = &salvage->refuge;
    tree_append_path(&refuge->tree, place, &refuge->line);
    buffer_append_text(&refuge->line, ": this name is lost; the folder is ");
    tree_append_path(&refuge->tree, (struct place){.folder = new}, &refuge->line);
    return refuge_lose(refuge, "%s", "");
}

static int copy_entry(void *context, struct slice key, struct slice value)
{
    struct filling *filling = context;
    struct salvage *salvage = filling->salvage;
    struct refuge *refuge = &salvage->refuge;
    struct key_parts parts;
    struct entry entry;
    uint64_t index;
    bool valid = keys_parse(key, &parts, &index) && entry_decode(value, &entry) == 0;
    struct place place = {filling->new, parts.name};
    int error = check_progress(refuge->options, "copying records", refuge->result->records, 0);
    if (error)
        return error;
    if (!valid)
        error = lose_at(salvage, place, "the entry makes no sense, and is lost");
    else if (S_ISDIR(entry.attributes.mode))
        error = copy_subfolder(salvage, subfolder(filling->old, entry.attributes.ino), place);
    else
        error = salvage_record(salvage, filling->old.table, &entry, place);
    return error ? error : refuge_save_list(refuge);
}

/* Describes one end of a gap, if that lies among the folder's entries. */
static void append_bound(struct buffer *line, const char *words, struct slice bound,
                         struct slice prefix)
{
    if (!slice_starts_with(bound, prefix) || bound.size == prefix.size)
        return;
    struct slice name = slice_skip(bound, prefix.size);
    bool just_after = name.data[name.size - 1] == '\0';
    buffer_append_text(line, just_after ? " after " : words);
    quote_append(line, slice_of(name.data, name.size - just_after));
}

static int list_gaps(struct filling *filling, struct range entries)
{
    struct refuge *refuge = &filling->salvage->refuge;
    const struct gaps *gaps = &filling->salvage->survey.engines[filling->salvage->kind].gaps;
    int error = 0;
    if (!salvage_gap(filling->salvage, filling->old.ino, entries))
        return 0;
    for (struct range *gap = gaps->ranges; !error && gap < gaps->ranges + gaps->count; gap++) {
        if (!gaps_meeting(&(struct gaps){gap, 1, 1}, entries))
            continue;
        tree_append_path(&refuge->tree, (struct place){.folder = filling->new}, &refuge->line);
        buffer_append_text(&refuge->line, ": names");
        append_bound(&refuge->line, " from ", gap->low, entries.low);
        append_bound(&refuge->line, " before ", gap->high, entries.low);
        error = refuge_lose(refuge, " may be missing");
    }
    return error ? error : refuge_save_list(refuge);
}

static int fill_one(struct salvage *salvage, struct folder old)
{
    struct filling filling = {salvage, old, {0}};
    struct key_range range;
    int status = salvage_find_folder(salvage, old, &filling.new);
    INVARIANT(status != 0);
    if (status < 0)
        return status;
    /* No entry has this folder, and it has no range of keys. */
    if (old.ino == 0 || old.ino == UINT64_MAX)
        return 0;
    int error = list_gaps(&filling, entries_range(&range, old));
    return error ? error
                 : scratch_scan(salvage_keys(salvage), key_range_of(&range), copy_entry, &filling);
}

int salvage_fill(struct salvage *salvage, struct folder old)
{
    int error = fill_one(salvage, old);
    while (!error && salvage->next_turn < salvage->turns) {
        struct note turn = {NOTE_WAITING, salvage->next_turn++, 0};
        int status = scratch_recall(&salvage->notes, turn, &old, sizeof old);
        error = status < 0 ? status : fill_one(salvage, old);
    }
    return error;
}

/* Climbs to the highest ancestor that has not been copied. Returns 1, with its head and the copy
 * of its parent; 0 if it has no head, or is in a cycle; or an error. */
static int climb(struct salvage *salvage, struct folder *old, struct head *head,
                 struct folder *parent)
{
    for (uint64_t steps = 1, kept = 0; old->ino != kept; steps++) {
        if ((steps & (steps - 1)) == 0)
            kept = old->ino;
        struct entry entry;
        int status = salvage_head(salvage, *old, head, &entry);
        if (status <= 0 || head->parent <= ROOT_INO)
            return status < 0 ? status : 0;
        status = salvage_find_folder(salvage, (struct folder){old->table, head->parent}, parent);
        if (status)
            return status;
        old->ino = head->parent;
    }
    return 0;
}

static int shelter_folder(struct salvage *salvage, struct folder old)
{
    char stem[64], name[NAME_MAX + 1];
    struct place place;
    snprintf(stem, sizeof stem, "%s-%" PRIu64, old.ino == old.table ? "table" : "folder", old.ino);
    int error = refuge_shelter(&salvage->refuge, stem, name, &place);
    if (!error)
        error = lose_at(salvage, place, "the place that this folder had is lost");
    return error ? error : salvage_make_folder(salvage, old, place);
}

static int adopt_ancestor(struct salvage *salvage, struct folder old)
{
    struct head head = {0};
    struct place place = {0};
    int fits = climb(salvage, &old, &head, &place.folder);
    place.name = slice_of(head.name, head.name_size);
    if (fits > 0)
        fits = keys_name_is_valid(place.folder, place.name)
                   ? refuge_is_free(&salvage->refuge, place)
                   : 0;
    if (fits < 0)
        return fits;
    int error = fits ? salvage_make_folder(salvage, old, place) : shelter_folder(salvage, old);
    return error ? error : salvage_fill(salvage, old);
}

static int adopt_if_stray(void *context, struct slice key, UNUSED struct slice value)
{
    struct filling *filling = context;
    struct key_parts parts;
    uint64_t index;
    if (!keys_parse(key, &parts, &index) || parts.tag == TAG_TIMES ||
        parts.number == filling->old.ino)
        return 0;
    filling->old.ino = parts.number;
    int made;
    while ((made = salvage_find_folder(filling->salvage, filling->old, &filling->new)) == 0) {
        int error = adopt_ancestor(filling->salvage, filling->old);
        if (error)
            return error;
    }
    return made < 0 ? made : 0;
}

int salvage_stray_folders(struct salvage *salvage, uint64_t table)
{
    struct filling filling = {salvage, {table, 0}, {0}};
    struct key_range range;
    return scratch_scan(salvage_keys(salvage), keys_names_of(&range, table), adopt_if_stray,
                        &filling);
}
