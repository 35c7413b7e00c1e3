#include "tests/unit/support/mirror.h"

#include <stdio.h>

#include "base/array.h"

enum {
    PATH_BYTES = 128,
};

#define SEAL_UNKNOWN UINT64_MAX

struct mirror_item {
    char path[PATH_BYTES];
    bool is_folder;
    uint64_t seal; /* of a record: its owner and mode, which tree_work.c changes with its bytes */
};

struct copying {
    struct mirror *mirror;
    struct tree *tree;
    struct folder folder;
    const char *prefix;
};

void mirror_free(struct mirror *mirror)
{
    free(mirror->items);
    buffer_free(&mirror->told);
}

static struct mirror_item *add(struct mirror *mirror, const char *path, bool is_folder)
{
    CHECK_OK(ARRAY_RESERVE(mirror->items, mirror->capacity, mirror->count + 1));
    struct mirror_item *item = &mirror->items[mirror->count++];
    *item = (struct mirror_item){.is_folder = is_folder};
    CHECK(snprintf(item->path, PATH_BYTES, "%s", path) < PATH_BYTES);
    return item;
}

static int copy_entry(void *context, struct slice name, mode_t type, uint64_t ino)
{
    const struct copying *copying = context;
    struct entry entry;
    char path[PATH_BYTES];
    int size = snprintf(path, PATH_BYTES - 1, "%s%.*s", copying->prefix, (int)name.size, name.data);
    CHECK(size < PATH_BYTES - 1);
    struct mirror_item *item = add(copying->mirror, path, S_ISDIR(type));
    if (!S_ISDIR(type)) {
        int error = tree_find(copying->tree, (struct place){copying->folder, name}, &entry);
        item->seal = error ? 0 : (uint64_t)entry.attributes.uid << 16 | entry.attributes.mode;
        return error;
    }
    memcpy(path + size, "/", 2);
    struct copying below = {copying->mirror, copying->tree, subfolder(copying->folder, ino), path};
    return tree_list(below.tree, below.folder, slice_of(NULL, 0), FORWARD, copy_entry, &below);
}

int mirror_copy(struct mirror *mirror, struct manager *manager)
{
    struct tree tree;
    struct mirror copy = {.forgives_deletions = mirror->forgives_deletions};
    CHECK_OK(tree_begin(&tree, manager, TXN_AT_DURABLE, TXN_SNAPSHOT));
    copy.cursor = txn_anchor(tree.txn);
    int error = tree_list(&tree, ROOT_FOLDER, slice_of(NULL, 0), FORWARD, copy_entry,
                          &(struct copying){&copy, &tree, ROOT_FOLDER, ""});
    tree_end(&tree);
    mirror_free(error ? &copy : mirror);
    if (!error)
        *mirror = copy;
    return error;
}

static struct mirror_item *find(struct mirror *mirror, const char *path)
{
    for (size_t i = 0; i < mirror->count; i++) {
        if (strcmp(mirror->items[i].path, path) == 0)
            return &mirror->items[i];
    }
    return NULL;
}

static bool is_below(const char *path, const char *folder)
{
    return strncmp(path, folder, strlen(folder)) == 0 && path[strlen(folder)] == '/';
}

static void check_parent(struct mirror *mirror, const char *path)
{
    const char *slash = strrchr(path, '/');
    char parent[PATH_BYTES];
    if (!slash)
        return;
    snprintf(parent, sizeof parent, "%.*s", (int)(slash - path), path);
    const struct mirror_item *item = find(mirror, parent);
    CHECK(item && item->is_folder);
}

static void take_away(struct mirror *mirror, const char *path, bool is_folder)
{
    struct mirror_item *item = find(mirror, path);
    CHECK(item && item->is_folder == is_folder);
    *item = mirror->items[--mirror->count];
    for (size_t i = 0; i < mirror->count; i++)
        CHECK(!is_below(mirror->items[i].path, path));
}

static void move(struct mirror *mirror, const char *from, const char *to)
{
    const struct mirror_item *source = find(mirror, from);
    CHECK(source && !is_below(to, from) && strcmp(from, to) != 0);
    check_parent(mirror, to);
    if (find(mirror, to))
        take_away(mirror, to, source->is_folder);
    for (size_t i = 0; i < mirror->count; i++) {
        char *path = mirror->items[i].path, moved[PATH_BYTES];
        if (strcmp(path, from) != 0 && !is_below(path, from))
            continue;
        CHECK(snprintf(moved, sizeof moved, "%s%s", to, path + strlen(from)) < PATH_BYTES);
        memcpy(path, moved, sizeof moved);
    }
}

static void apply(struct mirror *mirror, const char *verb, const char *path, const char *to)
{
    struct mirror_item *item = find(mirror, path);
    check_parent(mirror, path);
    if (strcmp(verb, "put") == 0) {
        CHECK(!item || !item->is_folder);
        (item ? item : add(mirror, path, false))->seal = SEAL_UNKNOWN;
    } else if (strcmp(verb, "mkdir") == 0) {
        CHECK(!item);
        add(mirror, path, true);
    } else if (strcmp(verb, "mv") == 0) {
        CHECK(to);
        move(mirror, path, to);
    } else if (strcmp(verb, "rmdir") == 0) {
        take_away(mirror, path, true);
    } else {
        CHECK(strcmp(verb, "del") == 0);
        if (item || !mirror->forgives_deletions)
            take_away(mirror, path, false);
    }
}

static void apply_lines(struct mirror *mirror, char *text)
{
    uint64_t open = 0;
    for (char *line; (line = strsep(&text, "\n")) && text;) {
        test_note("the line \"%s\"", line);
        uint64_t cursor = strtoull(strsep(&line, " "), NULL, 10);
        const char *verb = strsep(&line, " "), *path = strsep(&line, " ");
        CHECK(verb && cursor > mirror->cursor.tick && (cursor == open || (!open && path)));
        open = path ? cursor : 0;
        if (path) {
            apply(mirror, verb, path, line);
        } else {
            CHECK(strcmp(verb, "commit") == 0);
            mirror->cursor.tick = cursor;
        }
    }
    CHECK(!open);
}

static void compare(struct mirror *mirror, const struct mirror *real)
{
    CHECK(mirror->cursor.tick <= real->cursor.tick);
    for (size_t i = 0; i < real->count; i++) {
        const struct mirror_item *wanted = &real->items[i];
        struct mirror_item *item = find(mirror, wanted->path);
        test_note("the path %s", wanted->path);
        CHECK(item && item->is_folder == wanted->is_folder);
        CHECK(item->seal == SEAL_UNKNOWN || item->seal == wanted->seal);
        item->seal = wanted->seal;
    }
    CHECK_EQUAL(mirror->count, real->count);
}

int mirror_follow(struct mirror *mirror, struct manager *manager, struct follower *follower)
{
    struct mirror real = {0};
    struct buffer text = {0};
    int error = mirror_copy(&real, manager);
    /* A line at a time, so that the follower stops at every point of a commit. */
    for (size_t size = SIZE_MAX; !error && size != text.size;) {
        size = text.size;
        error = follower_read(follower, &text, size + 1);
    }
    if (!error) {
        buffer_append_slice(&mirror->told, buffer_slice(&text));
        buffer_append_byte(&text, 0);
        apply_lines(mirror, (char *)text.data);
        compare(mirror, &real);
    }
    buffer_free(&text);
    mirror_free(&real);
    return error;
}
