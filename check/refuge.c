#include "check/refuge.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "check/scratch.h"
#include "fs/tree/content.h"

enum {
    COMMIT_BYTES = 4 * 1024 * 1024,
    COMMITS_PER_CHECKPOINT = 16,
    ENTRY_BYTES = 256, /* about what an entry costs beside its record */
};

static const char list_name[] = "list";

static int begin(struct refuge *refuge)
{
    refuge->unpaced_bytes = 0;
    return tree_begin(&refuge->tree, store_manager(refuge->store), TXN_AT_NEWEST, TXN_SNAPSHOT);
}

/* Nobody else uses the store, so there is neither a conflict nor a need for the gate. */
static int commit(struct refuge *refuge)
{
    int error = tree_commit(&refuge->tree);
    hot_time anchor = txn_anchor(refuge->tree.txn);
    tree_end(&refuge->tree);
    return error ? error : pipeline_wait(&store_manager(refuge->store)->pipeline, anchor);
}

int refuge_open(struct refuge *refuge, struct io *io, const struct check_options *options,
                struct check_result *result)
{
    *refuge = (struct refuge){.options = options, .result = result};
    struct store_options sizes = {
        .pool_bytes = SCRATCH_POOL_BYTES,
        .segment_blocks = options->segment_blocks,
        .manual = true,
    };
    int error = store_open(io, &sizes, &refuge->store);
    if (!error)
        error = begin(refuge);
    return error ? error : tree_ensure_root(&refuge->tree, (struct owner){geteuid(), getegid()});
}

int refuge_pace(struct refuge *refuge, uint64_t bytes)
{
    refuge->unpaced_bytes += bytes;
    if (refuge->unpaced_bytes < COMMIT_BYTES)
        return 0;
    int error = commit(refuge);
    if (!error)
        error = manager_collect(store_manager(refuge->store));
    /* The hot log holds no more than a checkpoint would. */
    if (!error && ++refuge->commits % COMMITS_PER_CHECKPOINT == 0)
        error = store_checkpoint(refuge->store, ENGINE_BULK);
    return error ? error : begin(refuge);
}

int refuge_commit(struct refuge *refuge)
{
    return refuge_pace(refuge, COMMIT_BYTES);
}

void refuge_default_entry(struct entry *entry, mode_t type)
{
    struct timespec now = clock_wall();
    mode_t mode = type | (S_ISDIR(type) ? 0700 : 0600);
    entry->attributes = (struct attributes){0, mode, geteuid(), getegid(), now, now, now, 0, 0};
    entry->xattrs_size = 0;
}

void refuge_renumber(struct refuge *refuge, struct entry *entry)
{
    struct attributes *attributes = &entry->attributes;
    attributes->ino = attributes->content = manager_next_serial(store_manager(refuge->store));
    attributes->size = 0;
}

int refuge_add(struct refuge *refuge, struct place place, const struct entry *entry)
{
    struct entry parent;
    int error = tree_folder(&refuge->tree, place.folder, &parent, NULL);
    if (!error)
        error = tree_add(&refuge->tree, place, entry);
    if (!error)
        error = tree_save_times(&refuge->tree, place.folder, &parent.attributes);
    refuge->unpaced_bytes +=
        ENTRY_BYTES + min_u64(entry->attributes.size, INLINE_MAX) + entry->xattrs_size;
    return error;
}

int refuge_is_free(struct refuge *refuge, struct place place)
{
    struct entry entry;
    int error = tree_find(&refuge->tree, place, &entry);
    return error == -ENOENT ? 1 : error;
}

static int find_free_name(struct refuge *refuge, struct folder folder, const char *stem,
                          char name[NAME_MAX + 1], struct place *place)
{
    int status = 0;
    for (unsigned number = 0; status == 0; number++) {
        if (number)
            snprintf(name, NAME_MAX + 1, "%s.%u", stem, number);
        else
            snprintf(name, NAME_MAX + 1, "%s", stem);
        *place = (struct place){folder, slice_text(name)};
        status = refuge_is_free(refuge, *place);
    }
    return status < 0 ? status : 0;
}

static int ensure_lost_found(struct refuge *refuge)
{
    if (refuge->lost_found.ino)
        return 0;
    char name[NAME_MAX + 1];
    struct place place;
    struct entry table;
    refuge_default_entry(&table, S_IFDIR);
    refuge_renumber(refuge, &table);
    refuge_default_entry(&refuge->list, S_IFREG);
    refuge_renumber(refuge, &refuge->list);
    refuge->lost_found = subfolder(ROOT_FOLDER, table.attributes.ino);
    int error = find_free_name(refuge, ROOT_FOLDER, "lost+found", name, &place);
    return error ? error : refuge_add(refuge, place, &table);
}

int refuge_shelter(struct refuge *refuge, const char *stem, char name[NAME_MAX + 1],
                   struct place *place)
{
    int error = ensure_lost_found(refuge);
    return error ? error : find_free_name(refuge, refuge->lost_found, stem, name, place);
}

int refuge_lose(struct refuge *refuge, const char *format, ...)
{
    char words[256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(words, sizeof words, format, arguments);
    va_end(arguments);
    buffer_append_text(&refuge->line, words);
    const char *line = buffer_text(&refuge->line);
    buffer_printf(&refuge->unsaved, "%s\n", line);
    if (buffer_status(&refuge->line) || buffer_status(&refuge->unsaved))
        return -ENOMEM;
    refuge->result->losses++;
    if (refuge->options->lost)
        refuge->options->lost(refuge->options->context, line);
    buffer_reset(&refuge->line);
    return 0;
}

int refuge_save_list(struct refuge *refuge)
{
    size_t size = refuge->unsaved.size;
    int error = size ? ensure_lost_found(refuge) : 0;
    if (!error && size)
        error = content_write(&refuge->tree, refuge->lost_found.table, &refuge->list,
                              refuge->list.attributes.size, buffer_slice(&refuge->unsaved));
    buffer_reset(&refuge->unsaved);
    return error ? error : refuge_pace(refuge, size);
}

int refuge_finish(struct refuge *refuge)
{
    int error = refuge_save_list(refuge);
    if (!error && refuge->lost_found.ino)
        error = refuge_add(refuge, (struct place){refuge->lost_found, slice_text(list_name)},
                           &refuge->list);
    if (!error)
        error = commit(refuge);
    if (error)
        return error;
    error = store_close(refuge->store);
    refuge->store = NULL;
    return error;
}

void refuge_close(struct refuge *refuge)
{
    tree_end(&refuge->tree);
    if (refuge->store)
        store_abandon(refuge->store);
    buffer_free(&refuge->line);
    buffer_free(&refuge->unsaved);
}
