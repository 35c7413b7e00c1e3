#include "fs/tree/notes.h"

#include <stdlib.h>

#include "feed/note.h"
#include "fs/tree/rules.h"

enum {
    SPOT_MAX = 3 * VARINT_MAX + NAME_MAX,
    STANDING_MAX = 4 * VARINT_MAX,
    FOLDER_OVERHEAD = 80,   /* about what a noted folder costs in memory */
    UNCHARGED_BYTES = 4096, /* the memory of most notes is not worth counting */
};

/* The payload of a node in `folders`. A folder's keys follow it from table to table. */
struct noted_folder {
    struct noted_folder *next; /* in the order in which they were noted */
    uint64_t ino;
    uint64_t first_table;
    uint64_t last_table;
    uint64_t parent; /* at the commit */
};

struct notes {
    struct note note;
    struct skiplist folders;
    struct noted_folder *first;
    struct noted_folder *last;
    size_t folder_count;
    bool writes_heads;
    struct buffer placings; /* a folder and its new parent, for each one made or moved */
    size_t folder_moves;
    uint64_t charged;
};

static int provide(struct tree *tree)
{
    if (tree->notes)
        return 0;
    struct notes *notes = tree->notes = calloc(1, sizeof *notes);
    if (!notes)
        return -ENOMEM;
    note_init(&notes->note, txn_manager(tree->txn)->feed);
    skiplist_init(&notes->folders, sizeof(struct noted_folder));
    return 0;
}

void notes_free(struct tree *tree)
{
    struct notes *notes = tree->notes;
    if (!notes)
        return;
    note_free(&notes->note);
    skiplist_free_all(&notes->folders);
    buffer_free(&notes->placings);
    free(notes);
}

static struct noted_folder *find_folder(struct notes *notes, uint64_t ino)
{
    if (notes->last && notes->last->ino == ino)
        return notes->last;
    struct skipnode *node = skiplist_find(&notes->folders, slice_of(&ino, sizeof ino));
    return node ? SKIPNODE_PAYLOAD(struct noted_folder, node) : NULL;
}

static int add_folder(struct notes *notes, struct folder folder)
{
    if (notes->note.lost || find_folder(notes, folder.ino))
        return 0;
    struct skipnode *node =
        skiplist_new_node(&notes->folders, slice_of(&folder.ino, sizeof folder.ino));
    if (!node)
        return -ENOMEM;
    skiplist_insert(&notes->folders, node);
    struct noted_folder *noted = SKIPNODE_PAYLOAD(struct noted_folder, node);
    *noted = (struct noted_folder){NULL, folder.ino, folder.table, folder.table, 0};
    *(notes->last ? &notes->last->next : &notes->first) = noted;
    notes->last = noted;
    notes->folder_count++;
    return 0;
}

static int charge(struct tree *tree)
{
    struct notes *notes = tree->notes;
    uint64_t bytes = notes->note.block.capacity + notes->placings.capacity +
                     notes->folder_count * FOLDER_OVERHEAD;
    if (bytes <= notes->charged + UNCHARGED_BYTES)
        return 0;
    int error = tree_charge(tree, bytes - notes->charged);
    notes->charged = error ? notes->charged : bytes;
    return error;
}

int notes_head(struct tree *tree, struct folder folder, bool deleted)
{
    int error = provide(tree);
    if (!error && deleted)
        error = add_folder(tree->notes, folder);
    if (error)
        return error;
    tree->notes->writes_heads = true;
    struct noted_folder *noted = find_folder(tree->notes, folder.ino);
    if (noted)
        noted->last_table = folder.table;
    return charge(tree);
}

static int add_placing(struct notes *notes, uint64_t ino, struct place place)
{
    if (!ino || notes->note.lost)
        return 0;
    uint8_t bytes[2 * VARINT_MAX];
    uint8_t *end = put_varint(put_varint(bytes, ino), place.folder.ino);
    buffer_append(&notes->placings, bytes, end - bytes);
    return buffer_status(&notes->placings);
}

static int add_change(struct tree *tree, enum noted_verb verb, const struct spot_of_change *spots,
                      size_t count)
{
    uint8_t bytes[1 + 2 * SPOT_MAX] = {verb}, *end = bytes + 1;
    int error = provide(tree);
    for (size_t i = 0; !error && i < count; i++) {
        struct place place = spots[i].place;
        INVARIANT(place.name.size <= NAME_MAX);
        end = put_varint(put_varint(end, place.folder.ino), place.name.size);
        end = put_varint(slice_copy(end, place.name), spots[i].folder_ino);
        error = add_folder(tree->notes, place.folder);
    }
    struct slice change = slice_of(bytes, end - bytes);
    /* Making a record, and each write() to it, would be a change of its own. */
    if (error || (verb == NOTED_PUT && note_ends_with(&tree->notes->note, change)))
        return error;
    error = note_add(&tree->notes->note, change);
    return error ? error : charge(tree);
}

int notes_put(struct tree *tree, struct place place, const struct entry *entry)
{
    struct spot_of_change spot = notes_spot(place, entry);
    int error = add_change(tree, NOTED_PUT, &spot, 1);
    return error ? error : add_placing(tree->notes, spot.folder_ino, place);
}

int notes_del(struct tree *tree, struct place place, const struct entry *entry)
{
    struct spot_of_change spot = notes_spot(place, entry);
    return tree->is_making_way ? 0 : add_change(tree, NOTED_DEL, &spot, 1);
}

static int add_folder_move(struct notes *notes, uint64_t ino, struct place to)
{
    if (!ino)
        return 0;
    notes->folder_moves++;
    int error = add_folder(notes, subfolder(to.folder, ino));
    return error ? error : add_placing(notes, ino, to);
}

int notes_move(struct tree *tree, enum noted_verb verb, struct spot_of_change from,
               struct spot_of_change to)
{
    int error = add_change(tree, verb, (struct spot_of_change[]){from, to}, 2);
    if (!error)
        error = add_folder_move(tree->notes, from.folder_ino, to.place);
    if (!error && verb == NOTED_SWAP)
        error = add_folder_move(tree->notes, to.folder_ino, from.place);
    return error;
}

/* Appends the folder's standing, and notes its parent. Returns 1, or 0 if there is no such folder.
 */
static int append_standing(struct tree *tree, struct noted_folder *noted, bool before,
                           struct buffer *preface)
{
    struct folder folder = {before ? noted->first_table : noted->last_table, noted->ino};
    struct key key;
    struct engine_value value;
    struct head head;
    struct entry entry;
    int error = txn_get(tree->txn, folder_key(&key, folder, TAG_HEAD),
                        before ? TXN_COMMITTED : TXN_UNTRACKED, &value);
    if (!error)
        error = head_decode(engine_value_slice(&value), &head, &entry);
    if (error)
        return error == -ENOENT ? 0 : error;
    uint8_t bytes[VARINT_MAX + NAME_MAX + STANDING_MAX], *end = bytes;
    if (before) {
        end = slice_copy(put_varint(end, head.name_size), slice_of(head.name, head.name_size));
        noted->parent = head.parent;
    }
    end = put_varint(put_varint(end, head.parent), entry.attributes.mode & ACCESSPERMS);
    end = put_varint(put_varint(end, entry.attributes.uid), entry.attributes.gid);
    buffer_append(preface, bytes, end - bytes);
    struct folder parent = {folder.table, head.parent};
    error = add_folder(tree->notes, head.parent == ROOT_INO ? ROOT_FOLDER : parent);
    return error ? error : 1;
}

static int append_folder(struct tree *tree, struct noted_folder *noted, struct buffer *preface)
{
    uint8_t bytes[VARINT_MAX + 1] = {0};
    buffer_append(preface, bytes, put_varint(bytes, noted->ino) + 1 - bytes);
    size_t flags_offset = preface->size - 1;
    bool may_differ = tree->notes->writes_heads;
    int before = append_standing(tree, noted, true, preface);
    int after = before >= 0 && may_differ ? append_standing(tree, noted, false, preface) : 0;
    int error = before < 0 ? before : after < 0 ? after : buffer_status(preface);
    if (!error)
        preface->data[flags_offset] = (before ? NOTED_BEFORE : 0) | (after ? NOTED_AFTER : 0) |
                                      (before && !may_differ ? NOTED_SAME : 0);
    return error;
}

/* The rules see to it that the outcome has no cycle. But after another commit's renames, a step on
 * the way there may make one, and then the renames cannot be told one by one. */
static int check_each_move(struct tree *tree)
{
    struct notes *notes = tree->notes;
    for (struct decoder placings = {.rest = buffer_slice(&notes->placings)}; placings.rest.size;) {
        struct noted_folder *moved = find_folder(notes, take_varint(&placings));
        uint64_t parent = take_varint(&placings);
        if (!moved)
            continue;
        const struct noted_folder *above = find_folder(notes, parent);
        while (above && above != moved && above->ino != ROOT_INO)
            above = find_folder(notes, above->parent);
        struct key key;
        struct folder folder = {moved->last_table, moved->ino};
        if (above == moved)
            return txn_raise_conflict(tree->txn, CONFLICT_RULE, folder_key(&key, folder, TAG_HEAD));
        moved->parent = parent;
    }
    return 0;
}

static int finish(void *context)
{
    struct tree *tree = context;
    struct notes *notes = tree->notes;
    if (notes->note.lost)
        return 0;
    struct buffer preface = {0};
    int error = 0;
    for (struct noted_folder *noted = notes->first; !error && noted; noted = noted->next)
        error = append_folder(tree, noted, &preface);
    if (!error && notes->folder_moves > 1)
        error = check_each_move(tree);
    if (!error)
        error = note_finish(&notes->note, buffer_slice(&preface));
    buffer_free(&preface);
    return error;
}

int notes_attach(struct tree *tree)
{
    struct note *note = tree->notes ? &tree->notes->note : NULL;
    if (!note || (!note->lost && note->block.size == 0))
        return 0;
    txn_attach_note(tree->txn, note, finish);
    return note_sync(note);
}
