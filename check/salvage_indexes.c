/* Indexes. Only their definitions are taken over. They are built anew from the records that were
 * saved, so one that is unique is lost if those hold a duplicate. */
#include "check/salvage_state.h"
#include "fs/index/build.h"

enum {
    STEP_BYTES = 256 * 1024, /* about what a step of a build writes */
};

static int run(struct salvage *salvage, struct index_job *job, int (*step)(struct index_job *))
{
    struct refuge *refuge = &salvage->refuge;
    int status;
    while ((status = step(job)) > 0) {
        int error = check_progress(refuge->options, "building indexes", job->anchor.tick, 0);
        if (!error)
            error = refuge_pace(refuge, STEP_BYTES);
        if (error)
            return error;
    }
    return status;
}

static int lose(struct salvage *salvage, struct folder table, const struct index *index,
                struct slice reason)
{
    struct buffer *line = &salvage->refuge.line;
    tree_append_path(&salvage->refuge.tree, (struct place){.folder = table}, line);
    buffer_append_text(line, ": the index `");
    definitions_append_line(line, index);
    buffer_append_text(line, "` is lost, as ");
    buffer_append_slice(line, reason);
    return refuge_lose(&salvage->refuge, "%s", "");
}

static int rebuild(struct salvage *salvage, struct folder table, const struct index *index)
{
    if (table.ino != table.table)
        return lose(salvage, table, index, slice_text("this is no table any more"));
    struct buffer complaint = {0};
    struct index_job job = {store_manager(salvage->refuge.store), table.table,
                            .complaint = &complaint};
    int status = index_build_start(&job, index);
    if (status > 0)
        status = run(salvage, &job, index_build_step);
    if (status == -EEXIST && !(status = run(salvage, &job, index_sweep_step)))
        status = lose(salvage, table, index, buffer_slice(&complaint));
    buffer_free(&complaint);
    return status;
}

static int note_any(void *found, UNUSED struct slice key, UNUSED struct slice value)
{
    *(bool *)found = true;
    return VISIT_STOP;
}

/* Without definitions, only postings show that there were any. */
static int list_if_indexed(struct salvage *salvage, uint64_t old, struct folder table, bool found)
{
    struct index_range range;
    index_key_start(&range.low, old, TAG_POSTING, 0);
    index_key_start(&range.high, old, TAG_POSTING, UINT64_MAX);
    int error = scratch_scan(salvage_keys(salvage), index_range_of(&range), note_any, &found);
    if (error || !found)
        return error;
    tree_append_path(&salvage->refuge.tree, (struct place){.folder = table}, &salvage->refuge.line);
    return refuge_lose(&salvage->refuge, ": its indexes are lost");
}

int salvage_indexes(struct salvage *salvage, struct folder old)
{
    struct folder table;
    struct key key;
    struct engine_value value;
    struct index_list list;
    int made = salvage_find_folder(salvage, old, &table);
    if (made <= 0)
        return made;
    int error = scratch_get(&salvage->copies[ENGINE_HOT], definitions_key(&key, old.table), &value);
    if (error && error != -ENOENT)
        return error;
    if (error || definitions_decode(engine_value_slice(&value), &list))
        return list_if_indexed(salvage, old.table, table, !error);
    definitions_filter(&list, index_is_live);
    error = refuge_commit(&salvage->refuge);
    for (size_t i = 0; !error && i < list.count; i++)
        error = rebuild(salvage, table, &list.items[i]);
    return error;
}
