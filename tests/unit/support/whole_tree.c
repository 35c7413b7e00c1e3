#include "tests/unit/support/whole_tree.h"

#include "base/checksum.h"

struct census {
    struct tree tree;
    struct skiplist unreached; /* keys */
    struct skiplist inodes;
};

struct listing {
    struct census *census;
    struct folder folder;
};

static uid_t seal_of(const struct entry *entry, const uint8_t *bytes)
{
    return (uid_t)checksum(slice_of(bytes, entry->attributes.size), 0);
}

void whole_tree_seal(struct entry *entry, const uint8_t *bytes)
{
    entry->attributes.uid = seal_of(entry, bytes);
}

static void add_unique(struct skiplist *set, struct slice key, const char *complaint)
{
    if (skiplist_find(set, key))
        test_fail(__FILE__, __LINE__, "%s", complaint);
    struct skipnode *node = skiplist_new_node(set, key);
    CHECK(node);
    skiplist_insert(set, node);
}

static int note_key(void *context, struct slice key, UNUSED struct slice value)
{
    add_unique(context, key, "a key is in both engines");
    return 0;
}

_Noreturn static void complain(struct slice key, const char *what)
{
    struct key_parts parts = key_parse(key);
    test_fail(__FILE__, __LINE__, "key '%c' %" PRIu64 " of table %" PRIu64 " %s", parts.tag,
              parts.number, parts.table, what);
}

static void reach(struct census *census, struct slice key)
{
    struct skipnode *node = skiplist_find(&census->unreached, key);
    if (!node)
        complain(key, "is missing, or reached twice");
    skiplist_unlink(&census->unreached, node);
    skiplist_free_node(&census->unreached, node);
}

struct chunk_walk {
    struct census *census;
    uint64_t size;
};

static int reach_chunk(void *context, struct slice key, struct slice value)
{
    struct chunk_walk *walk = context;
    CHECK(key_table(key_parse(key).name) * CHUNK_SIZE + value.size <= walk->size);
    reach(walk->census, key);
    return 0;
}

static void reach_record(struct census *census, uint64_t table, const struct entry *entry)
{
    const struct attributes *attributes = &entry->attributes;
    struct key_range range;
    struct chunk_walk walk = {census, attributes->size};
    if (is_chunked(attributes))
        CHECK_OK(txn_scan(census->tree.txn, chunks_range(&range, table, attributes->content, 0),
                          FORWARD, TXN_UNTRACKED, reach_chunk, &walk));
    uint8_t bytes[SEALED_SIZE_MAX];
    CHECK(attributes->size <= sizeof bytes);
    CHECK_OK(content_read(&census->tree, table, entry, 0, attributes->size, bytes));
    CHECK(attributes->uid == seal_of(entry, bytes));
}

static int reach_entry(void *context, struct slice name, mode_t type, uint64_t ino);

static void reach_folder(struct census *census, struct place place, struct folder folder)
{
    struct key key;
    struct entry entry;
    struct head head;
    reach(census, folder_key(&key, folder, TAG_HEAD));
    reach(census, folder_key(&key, folder, TAG_TIMES));
    if (folder.ino == folder.table)
        reach(census, catalog_route_key(key.data, folder.table));
    CHECK_OK(tree_folder(&census->tree, folder, &entry, &head));
    CHECK_EQUAL(head.parent, place.folder.ino);
    CHECK(slice_equal(slice_of(head.name, head.name_size), place.name));
    CHECK_OK(tree_list(&census->tree, folder, slice_of(NULL, 0), FORWARD, reach_entry,
                       &(struct listing){census, folder}));
}

static int reach_entry(void *context, struct slice name, mode_t type, uint64_t ino)
{
    struct listing *listing = context;
    struct census *census = listing->census;
    struct place place = {listing->folder, name};
    struct key key;
    struct entry entry;
    reach(census, entry_key(&key, place));
    add_unique(&census->inodes, slice_of(&ino, sizeof ino), "an inode number repeats");
    CHECK_OK(tree_find(&census->tree, place, &entry));
    if (S_ISDIR(type))
        reach_folder(census, place, subfolder(place.folder, ino));
    else
        reach_record(census, place.folder.table, &entry);
    return 0;
}

void whole_tree_check(struct fixture *fixture)
{
    struct census census;
    skiplist_init(&census.unreached, 0);
    skiplist_init(&census.inodes, 0);
    CHECK_OK(tree_begin(&census.tree, fixture->manager, TXN_AT_NEWEST, TXN_SNAPSHOT));
    hot_time anchor = txn_anchor(census.tree.txn);
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        struct engine *engine = fixture->manager->engines[kind];
        engine_time time =
            kind == ENGINE_HOT ? anchor.tick : csr_select(fixture->manager->csr, anchor).tick;
        CHECK_OK(engine->ops->scan(engine, time, (struct range){0}, FORWARD, note_key,
                                   &census.unreached));
    }
    reach_folder(&census, (struct place){.folder = ROOT_FOLDER}, ROOT_FOLDER);
    if (census.unreached.first[0])
        complain(skipnode_key(census.unreached.first[0]), "is an orphan");
    tree_end(&census.tree);
    skiplist_free_all(&census.inodes);
}

struct description {
    struct tree *tree;
    struct folder folder;
    struct buffer *text;
};

static int describe_entry(void *context, struct slice name, mode_t type, uint64_t ino)
{
    struct description *outer = context;
    struct description inner = {outer->tree, subfolder(outer->folder, ino), outer->text};
    struct place place = {outer->folder, name};
    struct entry entry;
    CHECK_OK(tree_lookup(inner.tree, place, &entry));
    tree_append_path(inner.tree, place, inner.text);
    if (!S_ISDIR(type)) {
        uint8_t bytes[SEALED_SIZE_MAX];
        size_t size = min_u64(entry.attributes.size, sizeof bytes);
        CHECK_OK(content_read(inner.tree, place.folder.table, &entry, 0, size, bytes));
        buffer_printf(inner.text, " record %o %" PRIu64 " %" PRIx64 "\n", entry.attributes.mode,
                      entry.attributes.size, checksum(slice_of(bytes, size), 0));
        return 0;
    }
    enum engine_kind kind;
    CHECK_OK(txn_table_engine(inner.tree->txn, inner.folder.table, &kind));
    buffer_printf(inner.text, " %s %o\n", engine_name(kind), entry.attributes.mode);
    return tree_list(inner.tree, inner.folder, slice_of(NULL, 0), FORWARD, describe_entry, &inner);
}

void whole_tree_describe(struct fixture *fixture, struct buffer *text)
{
    struct tree tree;
    CHECK_OK(tree_begin(&tree, fixture->manager, TXN_AT_NEWEST, TXN_SNAPSHOT));
    CHECK_OK(tree_list(&tree, ROOT_FOLDER, slice_of(NULL, 0), FORWARD, describe_entry,
                       &(struct description){&tree, ROOT_FOLDER, text}));
    CHECK_OK(buffer_status(text));
    tree_end(&tree);
}
