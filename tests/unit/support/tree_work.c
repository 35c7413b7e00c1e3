#include "tests/unit/support/tree_work.h"

#include <stdio.h>

enum {
    DEPTH_MAX = 4,
};

struct work {
    struct tree *tree;
    uint64_t *random;
    struct buffer *story;
};

/* A place, and what is there. */
struct spot {
    struct place place;
    bool occupied;
    struct entry entry;
};

void tree_work_start(struct fixture *fixture)
{
    struct tree tree;
    CHECK_OK(fixture_open(fixture));
    CHECK_OK(tree_begin(&tree, fixture->manager, TXN_ALONE, TXN_SNAPSHOT));
    CHECK_OK(tree_ensure_root(&tree, (struct owner){0}));
    CHECK_OK(tree_commit(&tree));
    tree_end(&tree);
    CHECK_OK(fixture_flush(fixture));
}

static void tell(struct work *work, const char *words)
{
    if (work->story)
        buffer_append_text(work->story, words);
}

static struct slice random_name(uint64_t *random)
{
    return slice_of(&"abc"[random_below(random, 3)], 1);
}

static int choose_spot(struct work *work, struct spot *spot)
{
    spot->place.folder = ROOT_FOLDER;
    tell(work, " ");
    for (int depth = 1;; depth++) {
        spot->place.name = random_name(work->random);
        tell(work, (char[]){'/', (char)spot->place.name.data[0], 0});
        int error = tree_lookup(work->tree, spot->place, &spot->entry);
        spot->occupied = !error;
        if (error || !S_ISDIR(spot->entry.attributes.mode) || depth == DEPTH_MAX ||
            one_in(work->random, depth == 1 ? 8 : 3))
            return error == -ENOENT ? 0 : error;
        spot->place.folder = subfolder(spot->place.folder, spot->entry.attributes.ino);
    }
}

static size_t random_size(uint64_t *random)
{
    return random_below(random, one_in(random, 2) ? 2 * INLINE_MAX : SEALED_SIZE_MAX / 2);
}

/* Writes or resizes, and requires the record to read as a plain array would. */
static int change_bytes(struct work *work, uint64_t table, struct entry *entry)
{
    uint8_t expected[SEALED_SIZE_MAX], actual[SEALED_SIZE_MAX];
    int error = content_read(work->tree, table, entry, 0, sizeof expected, expected);
    size_t offset = one_in(work->random, 4) ? 0 : random_size(work->random);
    size_t size = offset;
    if (!error && one_in(work->random, 3)) {
        memset(expected + size, 0, sizeof expected - size);
        error = content_resize(work->tree, table, entry, size);
    } else if (!error) {
        size_t length = 1 + random_size(work->random);
        size = max_u64(entry->attributes.size, offset + length);
        error = content_write(work->tree, table, entry, offset,
                              fill_bytes(expected + offset, length, random_next(work->random)));
    }
    if (!error)
        error = content_read(work->tree, table, entry, 0, sizeof actual, actual);
    if (error)
        return error;
    CHECK_EQUAL(entry->attributes.size, size);
    CHECK(memcmp(actual, expected, sizeof actual) == 0);
    whole_tree_seal(entry, expected);
    return 0;
}

static int create(struct work *work, struct spot *spot)
{
    bool is_folder = spot->place.folder.table == CATALOG_TABLE || one_in(work->random, 2);
    tell(work, is_folder ? " mkdir" : " create");
    int error = tree_new_entry(work->tree, spot->place, is_folder ? S_IFDIR : S_IFREG,
                               (struct owner){0}, &spot->entry);
    if (!error && !is_folder)
        error = change_bytes(work, spot->place.folder.table, &spot->entry);
    return error ? error : tree_add(work->tree, spot->place, &spot->entry);
}

static int modify(struct work *work, struct spot *spot)
{
    bool writes = S_ISREG(spot->entry.attributes.mode) && !one_in(work->random, 4);
    tell(work, writes ? " write" : " chmod");
    spot->entry.attributes.mode ^= S_IXUSR;
    int error = writes ? change_bytes(work, spot->place.folder.table, &spot->entry) : 0;
    return error ? error : tree_save(work->tree, spot->place, &spot->entry);
}

static int move(struct work *work, struct spot *spot)
{
    struct spot target;
    bool exchanges = one_in(work->random, 4);
    tell(work, exchanges ? " exchange" : " rename");
    int error = choose_spot(work, &target);
    if (error || (exchanges && !target.occupied))
        return error;
    return tree_rename(work->tree, spot->place, target.place, exchanges ? RENAME_EXCHANGE : 0);
}

static int change(struct work *work)
{
    struct spot spot;
    int error = choose_spot(work, &spot);
    if (error || !spot.occupied)
        return error ? error : create(work, &spot);
    uint64_t choice = random_below(work->random, 10);
    if (choice < 6)
        return choice < 3 ? modify(work, &spot) : move(work, &spot);
    tell(work, " remove");
    return tree_remove(work->tree, spot.place, &spot.entry);
}

int tree_work_change(struct tree *tree, uint64_t *random, struct buffer *story)
{
    struct work work = {tree, random, story};
    int error = change(&work);
    if (error != -ENOTEMPTY && error != -EINVAL && error != -EISDIR && error != -ENOTDIR &&
        error != -EPERM)
        return error;
    tell(&work, " refused");
    return 0;
}

int tree_work_move_table(struct manager *manager, uint64_t *random)
{
    struct tree tree;
    struct entry entry;
    int status = tree_begin(&tree, manager, TXN_AT_NEWEST, TXN_SNAPSHOT);
    if (!status)
        status = tree_find(&tree, (struct place){ROOT_FOLDER, random_name(random)}, &entry);
    tree_end(&tree);
    if (status)
        return status == -ENOENT ? 0 : status;
    status = move_start(&(struct table_move){.manager = manager,
                                             .table = entry.attributes.ino,
                                             .kind = random_below(random, ENGINE_COUNT)});
    return status < 0 ? status : 0;
}
