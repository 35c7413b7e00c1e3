#include "tests/unit/support/sim_names.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/random.h"

void sim_node_release(struct sim_node *node)
{
    if (--node->holders > 0)
        return;
    sim_file_free(&node->file);
    free(node);
}

const char *sim_name_within(const char *path, const char *folder)
{
    const char *slash = strrchr(path, '/');
    if (!slash)
        return strcmp(folder, ".") == 0 ? path : NULL;
    return slice_equal(slice_of(path, slash - path), slice_text(folder)) ? slash + 1 : NULL;
}

static struct sim_name *find(struct sim_name_table *table, const char *path)
{
    for (size_t i = 0; i < table->count; i++) {
        if (strcmp(table->names[i].path, path) == 0)
            return &table->names[i];
    }
    return NULL;
}

static void erase(struct sim_name_table *table, struct sim_name *name)
{
    struct sim_node *node = name->node;
    *name = table->names[--table->count];
    sim_node_release(node);
}

static void clear(struct sim_name_table *table)
{
    while (table->count > 0)
        sim_node_release(table->names[--table->count].node);
}

static void set(struct sim_name_table *table, const char *path, struct sim_node *node)
{
    node->holders++;
    struct sim_name *name = find(table, path);
    if (name)
        erase(table, name);
    INVARIANT(table->count < SIM_NAMES_MAX);
    name = &table->names[table->count++];
    snprintf(name->path, sizeof name->path, "%s", path);
    name->node = node;
}

static void apply(struct sim_name_table *table, const struct sim_name_change *change)
{
    if (change->to[0])
        set(table, change->to, change->node);
    struct sim_name *old = find(table, change->from);
    if (old && old->node == change->node)
        erase(table, old);
}

/* Makes the changes in `folder` durable, or all if that is NULL. */
static void settle(struct sim_names *names, const char *folder)
{
    size_t kept = 0;
    for (size_t i = 0; i < names->unsynced_count; i++) {
        struct sim_name_change change = names->unsynced[i];
        if (!folder || sim_name_within(change.to[0] ? change.to : change.from, folder)) {
            apply(&names->durable, &change);
            sim_node_release(change.node);
        } else {
            names->unsynced[kept++] = change;
        }
    }
    names->unsynced_count = kept;
}

static void make_change(struct sim_names *names, const char *from, const char *to,
                        struct sim_node *node)
{
    /* A journal that is full commits by itself. */
    if (names->unsynced_count == SIM_NAMES_MAX)
        settle(names, NULL);
    struct sim_name_change *change = &names->unsynced[names->unsynced_count++];
    snprintf(change->from, sizeof change->from, "%s", from);
    snprintf(change->to, sizeof change->to, "%s", to);
    change->node = node;
    node->holders++;
    apply(&names->seen, change);
}

struct sim_node *sim_names_find(struct sim_names *names, const char *path)
{
    struct sim_name *name = find(&names->seen, path);
    return name ? name->node : NULL;
}

bool sim_names_have_folder_for(struct sim_names *names, const char *path)
{
    for (size_t i = 0; i < names->seen.count; i++) {
        if (sim_name_within(path, names->seen.names[i].path))
            return true;
    }
    return sim_name_within(path, ".");
}

struct sim_node *sim_names_create(struct sim_names *names, const char *path, bool is_folder)
{
    struct sim_node *node = calloc(1, sizeof *node);
    INVARIANT(node);
    node->is_folder = is_folder;
    make_change(names, "", path, node);
    return sim_names_find(names, path);
}

int sim_names_move(struct sim_names *names, const char *from, const char *to)
{
    struct sim_node *node = sim_names_find(names, from);
    if (node)
        make_change(names, from, to, node);
    return node ? 0 : -ENOENT;
}

void sim_names_sync(struct sim_names *names, const char *folder)
{
    settle(names, folder);
}

static void copy(struct sim_name_table *target, const struct sim_name_table *source)
{
    clear(target);
    for (size_t i = 0; i < source->count; i++)
        set(target, source->names[i].path, source->names[i].node);
}

static void forget_unsynced(struct sim_names *names)
{
    while (names->unsynced_count > 0)
        sim_node_release(names->unsynced[--names->unsynced_count].node);
}

static struct sim_name *find_orphan(struct sim_names *names)
{
    for (size_t i = 0; i < names->seen.count; i++) {
        if (!sim_names_have_folder_for(names, names->seen.names[i].path))
            return &names->seen.names[i];
    }
    return NULL;
}

void sim_names_tear(struct sim_names *names, uint64_t *random)
{
    for (size_t i = 0; i < names->unsynced_count; i++) {
        if (random_below(random, 2))
            apply(&names->durable, &names->unsynced[i]);
    }
    forget_unsynced(names);
    copy(&names->seen, &names->durable);
    for (struct sim_name *orphan; (orphan = find_orphan(names));)
        erase(&names->seen, orphan);
    copy(&names->durable, &names->seen);
}

void sim_names_free(struct sim_names *names)
{
    forget_unsynced(names);
    clear(&names->seen);
    clear(&names->durable);
}
