#include "fs/tree/rules.h"

#include "base/checksum.h"
#include "fs/tree/content.h"

/* What was committed under the key when the transaction first wrote it. */
struct base {
    uint64_t digest; /* 0 if nothing */
    uint64_t ino;
    uint64_t rights; /* a digest of the mode, owner and group; 0 if nothing */
};

enum {
    RULES_WITH_BASE = RULE_LAST_WINS | RULE_UNCHANGED,
    RULE_OVERHEAD = 64, /* about what a rule costs in memory besides its key */
};

void rules_init(struct tree *tree)
{
    skiplist_init(&tree->rules, sizeof(struct base));
}

static uint64_t rights_of(const struct attributes *attributes)
{
    uint32_t fields[] = {attributes->mode, attributes->uid, attributes->gid};
    return checksum(slice_of(fields, sizeof fields), 0) | 1;
}

/* The key is an entry's or a head's. Fills `entry` too, if it has a value. */
static int read_base(struct tree *tree, struct slice key, struct base *base, struct entry *entry)
{
    struct engine_value value;
    struct head head;
    *base = (struct base){0};
    entry->attributes = (struct attributes){0};
    int error = txn_get(tree->txn, key, TXN_COMMITTED, &value);
    if (error)
        return error == -ENOENT ? 0 : error;
    struct slice bytes = engine_value_slice(&value);
    error = key_parse(key).tag == TAG_ENTRY ? entry_decode(bytes, entry)
                                            : head_decode(bytes, &head, entry);
    *base =
        (struct base){checksum(bytes, 0) | 1, entry->attributes.ino, rights_of(&entry->attributes)};
    return error;
}

/* Each kind of rule keeps what was there when it was first added. */
static int note_base(struct tree *tree, struct skipnode *node, enum rule_kind kind)
{
    bool first_guard = kind & RULES_WITH_BASE && !(node->user_flags & RULES_WITH_BASE);
    if (!first_guard && (kind != RULE_RIGHTS || node->user_flags & (RULE_RIGHTS | RULES_WITH_BASE)))
        return 0;
    struct base *base = SKIPNODE_PAYLOAD(struct base, node), before = *base;
    struct entry entry;
    int error = read_base(tree, skipnode_key(node), base, &entry);
    if (node->user_flags & RULE_RIGHTS)
        base->rights = before.rights;
    return error;
}

int rules_add(struct tree *tree, struct slice key, enum rule_kind kind)
{
    if (txn_is_alone(tree->txn) ||
        (kind & RULES_WITH_BASE && txn_level(tree->txn) != TXN_READ_COMMITTED))
        return 0;
    struct skipnode *node = skiplist_find(&tree->rules, key);
    if (!node) {
        int error = tree_charge(tree, RULE_OVERHEAD + key.size);
        node = error ? NULL : skiplist_new_node(&tree->rules, key);
        if (!node)
            return error ? error : -ENOMEM;
        skiplist_insert(&tree->rules, node);
    }
    int error = note_base(tree, node, kind);
    /* A folder that was relied on before it left its table and came back is not new there. */
    if (kind != RULE_FRESH || !node->user_flags)
        node->user_flags |= kind;
    return error;
}

bool rules_has(struct tree *tree, struct slice key, enum rule_kind kind)
{
    struct skipnode *node = skiplist_find(&tree->rules, key);
    return node && node->user_flags & kind;
}

bool tree_has_written(struct tree *tree, struct place place)
{
    struct key key;
    return rules_has(tree, entry_key(&key, place), RULE_LAST_WINS | RULE_UNCHANGED);
}

/* Returns 1, 0 or an error. */
static int has_value(struct tree *tree, struct slice key, enum txn_reading reading)
{
    struct engine_value value;
    int error = txn_get(tree->txn, key, reading, &value);
    return error == -ENOENT ? 0 : error ? error : 1;
}

/* Turns the error that says a rule is broken into a conflict. */
static int judge(struct tree *tree, struct slice key, int error, int broken)
{
    return error == broken ? txn_raise_conflict(tree->txn, CONFLICT_RULE, key) : error;
}

static int settle_times(struct tree *tree, struct slice key, uint8_t kinds, struct folder folder)
{
    int kept = has_value(tree, key, TXN_UNTRACKED);
    if (kept < 0)
        return kept;
    if (!kept && kinds & RULE_EMPTY)
        return judge(tree, key, tree_check_empty(tree, folder), -ENOTEMPTY);
    if (!kept || kinds & RULE_FRESH)
        return 0;
    int exists = has_value(tree, key, TXN_COMMITTED);
    return exists ? (exists < 0 ? exists : 0) : txn_raise_conflict(tree->txn, CONFLICT_RULE, key);
}

static int settle_rooted(struct tree *tree, struct slice key, struct folder folder)
{
    int kept = has_value(tree, key, TXN_UNTRACKED);
    if (kept <= 0)
        return kept;
    /* No folder has inode number 0, so the walk ends at the root or finds the tree broken. */
    int error = tree_check_outside(tree, folder, 0);
    return judge(tree, key, error == -ENOENT ? -ELOOP : error, -ELOOP);
}

static struct place place_of(struct slice entry_key)
{
    struct key_parts parts = key_parse(entry_key);
    return (struct place){{parts.table, parts.number}, parts.name};
}

/* Ours replaces the record that another commit wrote, moved or removed meanwhile. */
static int win_over(struct tree *tree, struct place place, const struct base *base,
                    const struct attributes *theirs)
{
    struct manager *manager = txn_manager(tree->txn);
    struct entry ours;
    int error = tree_find(tree, place, &ours);
    if (error)
        return error == -ENOENT ? 0 : error;
    struct key head;
    int folder_exists = has_value(tree, folder_key(&head, place.folder, TAG_HEAD), TXN_UNTRACKED);
    if (folder_exists <= 0)
        return folder_exists ? folder_exists
                             : txn_raise_conflict(tree->txn, CONFLICT_RULE, key_slice(&head));
    /* The numbers that ours took from the base may have gone on to another name with it. */
    if (ours.attributes.ino == base->ino && theirs->ino != base->ino)
        ours.attributes.ino = theirs->ino ? theirs->ino : manager_next_serial(manager);
    if (!is_chunked(&ours.attributes))
        ours.attributes.content = manager_next_serial(manager);
    return tree_put_entry(tree, place, &ours, RULE_LAST_WINS);
}

/* Whether the record that is about to lose is like one that the user was allowed to write. */
static bool was_allowed(struct tree *tree, struct place place, const struct base *base,
                        const struct base *now)
{
    struct entry ours;
    return now->rights == 0 || now->rights == base->rights ||
           (!base->rights && tree_find(tree, place, &ours) == 0 &&
            now->rights == rights_of(&ours.attributes));
}

static int settle_base(struct tree *tree, struct skipnode *node)
{
    struct slice key = skipnode_key(node);
    const struct base *base = SKIPNODE_PAYLOAD(struct base, node);
    struct base now;
    struct entry theirs;
    int error = read_base(tree, key, &now, &theirs);
    if (!error && node->user_flags & RULE_RIGHTS && now.rights != base->rights)
        return txn_raise_conflict(tree->txn, CONFLICT_READ, key);
    if (error || !(node->user_flags & RULES_WITH_BASE) || now.digest == base->digest)
        return error;
    if (node->user_flags & RULE_UNCHANGED || S_ISDIR(theirs.attributes.mode) ||
        (tree->guards_rights && !was_allowed(tree, place_of(key), base, &now)))
        return txn_raise_conflict(tree->txn, CONFLICT_WRITE, key);
    return win_over(tree, place_of(key), base, &theirs.attributes);
}

/* Marks the committed chunks that a rename of ours has taken to this entry. */
static int keep_carried_chunks(struct tree *tree, struct place place)
{
    struct entry ours;
    struct key key;
    int error = tree_find(tree, place, &ours);
    if (error || !is_chunked(&ours.attributes))
        return error == -ENOENT ? 0 : error;
    return rules_add(tree, chunk_key(&key, place.folder.table, ours.attributes.content, 0),
                     RULE_CARRIED);
}

static int drop_replaced_chunks(struct tree *tree, struct place place)
{
    struct key key;
    struct base base;
    struct entry replaced;
    int error = read_base(tree, entry_key(&key, place), &base, &replaced);
    chunk_key(&key, place.folder.table, replaced.attributes.content, 0);
    if (error || rules_has(tree, key_slice(&key), RULE_CARRIED))
        return error;
    return content_drop_committed(tree, place.folder.table, &replaced.attributes);
}

static int each_guarded_entry(struct tree *tree, int (*visit)(struct tree *, struct place))
{
    int error = 0;
    for (struct skipnode *node = tree->rules.first[0]; !error && node; node = skipnode_next(node)) {
        if (node->user_flags & RULES_WITH_BASE && key_parse(skipnode_key(node)).tag == TAG_ENTRY)
            error = visit(tree, place_of(skipnode_key(node)));
    }
    return error;
}

int rules_settle(void *context)
{
    struct tree *tree = context;
    int error = 0;
    for (struct skipnode *node = tree->rules.first[0]; !error && node; node = skipnode_next(node)) {
        struct slice key = skipnode_key(node);
        struct key_parts parts = key_parse(key);
        struct folder folder = {parts.table, parts.number};
        if (node->user_flags & (RULES_WITH_BASE | RULE_RIGHTS))
            error = settle_base(tree, node);
        if (!error && node->user_flags & (RULE_EXISTS | RULE_EMPTY))
            error = settle_times(tree, key, node->user_flags, folder);
        if (!error && node->user_flags & RULE_ROOTED)
            error = settle_rooted(tree, key, folder);
    }
    if (!error)
        error = each_guarded_entry(tree, keep_carried_chunks);
    return error ? error : each_guarded_entry(tree, drop_replaced_chunks);
}
