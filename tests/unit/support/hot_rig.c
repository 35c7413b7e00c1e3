#include "tests/unit/support/hot_rig.h"

#include "catalog/catalog_keys.h"

struct slice rig_key(struct rig_key *key, uint64_t number)
{
    return slice_of(key->bytes, put_ordered(key->bytes, number) - key->bytes);
}

uint64_t rig_number(struct slice key)
{
    return key_table(key);
}

static struct engine_home home_of(struct hot_rig *rig)
{
    return (struct engine_home){&rig->sim->io, 1, ENGINE_HOT};
}

void rig_start(struct hot_rig *rig)
{
    *rig = (struct hot_rig){.sim = sim_new(1)};
    sim_names_create(&rig->sim->names, "hot", true);
    rig_save(rig, 0);
    CHECK_OK(rig_reload(rig));
}

void rig_free(struct hot_rig *rig)
{
    rig->engine->ops->close(rig->engine);
    buffer_free(&rig->changes);
    sim_free(rig->sim);
}

uint64_t rig_save(struct hot_rig *rig, engine_time time)
{
    struct checkpoint_writer file;
    CHECK_OK(checkpoint_writer_open(&file, home_of(rig), &(struct checkpoint_mark){.time = time}));
    if (rig->engine)
        CHECK_OK(rig->engine->ops->checkpoint_write(rig->engine, &file));
    CHECK_OK(checkpoint_writer_finish(&file));
    CHECK_OK(checkpoint_writer_publish(&file));
    checkpoint_writer_close(&file);
    return file.offset;
}

int rig_reload(struct hot_rig *rig)
{
    struct checkpoint_reader file;
    struct engine *engine;
    CHECK_OK(checkpoint_reader_open(&file, home_of(rig)));
    int error = hot_open(&(struct hot_options){.memory_max = GIB}, &file, &engine);
    checkpoint_reader_close(&file);
    if (error)
        return error;
    if (rig->engine)
        rig->engine->ops->close(rig->engine);
    rig->engine = engine;
    return 0;
}

void rig_write(struct hot_rig *rig, uint64_t number, uint64_t stamp, size_t padding)
{
    struct rig_key key;
    uint8_t bytes[ENGINE_ITEM_MAX];
    memset(put_u64(bytes, stamp), 0, padding);
    struct slice value = slice_of(bytes, stamp ? 8 + padding : 0);
    changes_append(&rig->changes, &(struct change){rig_key(&key, number), value, !stamp});
}

int rig_commit(struct hot_rig *rig)
{
    engine_time time;
    INVARIANT(!buffer_status(&rig->changes));
    int error =
        rig->engine->ops->pre_commit(rig->engine, buffer_slice(&rig->changes), false, &time);
    if (!error)
        error = rig->engine->ops->post_commit(rig->engine);
    rig->changes.size = 0;
    return error;
}

engine_time rig_now(const struct hot_rig *rig)
{
    return rig->engine->ops->now(rig->engine);
}

uint64_t rig_read(const struct hot_rig *rig, engine_time time, uint64_t number)
{
    struct rig_key key;
    struct engine_value value;
    int error = rig->engine->ops->get(rig->engine, time, rig_key(&key, number), &value);
    INVARIANT(!error || error == -ENOENT);
    return error ? 0 : get_u64(value.data);
}

struct counter {
    const char *name;
    uint64_t value;
};

static void match_counter(void *context, const char *name, uint64_t value)
{
    struct counter *counter = context;
    if (strcmp(name, counter->name) == 0)
        counter->value = value;
}

uint64_t rig_counter(const struct hot_rig *rig, const char *name)
{
    struct counter counter = {name, UINT64_MAX};
    rig->engine->ops->count(rig->engine, match_counter, &counter);
    INVARIANT(counter.value != UINT64_MAX);
    return counter.value;
}
