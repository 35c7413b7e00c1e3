/* Tables. A table is where its keys are, and has the name in its head. The catalog, which may be
 * missing or of a later commit than the keys, only settles what those leave open. */
#include "base/quote.h"
#include "check/salvage_state.h"
#include "fs/index/definitions.h"

typedef int table_visitor(struct salvage *salvage, struct folder table);

static int each_table(struct salvage *salvage, table_visitor *visit)
{
    for (salvage->kind = 0; salvage->kind < ENGINE_COUNT; salvage->kind++) {
        struct engine *engine = salvage_keys(salvage)->engine;
        int status;
        for (uint64_t table = CATALOG_TABLE + 1; (status = keys_next_table(engine, &table)) > 0;
             table++) {
            status = salvage_enter_table(salvage, table);
            if (status > 0)
                status = visit(salvage, (struct folder){table, table});
            if (status < 0)
                return status;
        }
        if (status < 0 && status != -EILSEQ)
            return status;
    }
    return 0;
}

static int scan_catalog(struct salvage *salvage, item_visitor *visit, void *context)
{
    struct key_range range;
    return scratch_scan(&salvage->copies[ENGINE_HOT], entries_range(&range, ROOT_FOLDER), visit,
                        context);
}

static uint64_t table_named_by(struct slice value)
{
    mode_t type;
    uint64_t ino;
    return entry_identify(value, &type, &ino) == 0 && S_ISDIR(type) ? ino : CATALOG_TABLE;
}

struct name_search {
    uint64_t table;
    struct head *head;
};

static int take_name(void *context, struct slice key, struct slice value)
{
    struct name_search *search = context;
    struct slice name = key_parse(key).name;
    if (table_named_by(value) != search->table || name.size > NAME_MAX)
        return 0;
    slice_copy(search->head->name, name);
    search->head->name_size = name.size;
    return VISIT_STOP;
}

/* A table without a name of its own is left to turn up among the strays. */
static int make_table(struct salvage *salvage, struct folder table)
{
    struct head head;
    struct entry entry;
    int status = salvage_head(salvage, table, &head, &entry);
    if (status == 0) {
        head.name_size = 0;
        status = scan_catalog(salvage, take_name, &(struct name_search){table.ino, &head});
    }
    if (status < 0)
        return status;
    struct place place = {ROOT_FOLDER, slice_of(head.name, head.name_size)};
    status =
        keys_name_is_valid(ROOT_FOLDER, place.name) ? refuge_is_free(&salvage->refuge, place) : 0;
    return status > 0 ? salvage_make_folder(salvage, table, place) : status;
}

static int fill_table(struct salvage *salvage, struct folder table)
{
    struct folder new;
    int status = salvage_find_folder(salvage, table, &new);
    if (status > 0)
        status = salvage_fill(salvage, table);
    if (!status)
        status = salvage_stray_folders(salvage, table.table);
    return status ? status : salvage_stray_chunks(salvage, table.table);
}

static int list_if_lost(void *context, struct slice key, struct slice value)
{
    struct salvage *salvage = context;
    uint64_t table = table_named_by(value);
    struct folder new;
    int made = salvage_find_folder(salvage, (struct folder){table, table}, &new);
    if (made)
        return made < 0 ? made : 0;
    quote_append(&salvage->refuge.line, key_parse(key).name);
    return refuge_lose(&salvage->refuge, ": the table is lost");
}

/* The catalog keeps these without understanding them, and they may name old inode numbers. */
static int list_if_property(void *context, struct slice key, UNUSED struct slice value)
{
    struct salvage *salvage = context;
    struct key_parts parts;
    uint64_t index;
    if (keys_parse(key, &parts, &index) || parts.tag == CATALOG_ROUTE_TAG ||
        parts.tag == TAG_ENTRY || definitions_table(key) != CATALOG_TABLE)
        return 0;
    buffer_append_text(&salvage->refuge.line, "the catalog's property ");
    quote_append(&salvage->refuge.line, key);
    return refuge_lose(&salvage->refuge, " is lost");
}

/* A store that was never mounted has no root folder yet. */
static int copy_root(struct salvage *salvage)
{
    struct place place = {.folder = ROOT_FOLDER};
    struct head head;
    struct entry entry;
    salvage->kind = ENGINE_HOT;
    int status = salvage_head(salvage, ROOT_FOLDER, &head, &entry);
    if (status < 0 || (status == 0 && salvage->refuge.result->tables == 0))
        return status;
    int error = salvage_attributes(salvage, ROOT_FOLDER, place, &entry);
    entry.attributes.ino = ROOT_INO;
    return error ? error : tree_save(&salvage->refuge.tree, place, &entry);
}

int salvage_tables(struct salvage *salvage)
{
    int error = each_table(salvage, make_table);
    if (!error)
        error = copy_root(salvage);
    if (!error)
        error = each_table(salvage, fill_table);
    if (!error)
        error = each_table(salvage, salvage_indexes);
    if (!error)
        error = scan_catalog(salvage, list_if_lost, salvage);
    return error
               ? error
               : scratch_scan(&salvage->copies[ENGINE_HOT],
                              (struct range){.high = catalog_end_key()}, list_if_property, salvage);
}
