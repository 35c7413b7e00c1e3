#include "fs/batch/verbs.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/quote.h"
#include "fs/batch/batch.h"
#include "fs/batch/text.h"
#include "fs/tree/content.h"

enum {
    FOLDER_MODE = S_IFDIR | 0777,
    RECORD_MODE = S_IFREG | 0666,
    LINK_MODE = S_IFLNK | 0777,
    DUMP_BYTES = 256 * 1024, /* a reply ends with the entry that passes this */
};

/* A line, and where its path leads. */
struct target {
    const struct verb_context *context;
    struct tree *tree;
    const struct line *line;
    const char *complaint; /* for an error that its number does not explain */
    struct buffer culprit; /* the name in the folder at which `dump` has failed */
    struct place place;
    bool exists;
    struct entry entry;
};

static int complain(struct target *target, int error, const char *complaint)
{
    target->complaint = complaint;
    return error;
}

/* Takes the next name off a path. It is empty at the end. */
static struct slice take_name(struct slice *path)
{
    while (path->size) {
        const uint8_t *slash = memchr(path->data, '/', path->size);
        struct slice name = slice_of(path->data, slash ? (size_t)(slash - path->data) : path->size);
        *path = slice_skip(*path, name.size + (slash != NULL));
        if (name.size && !slice_equal(name, slice_text(".")))
            return name;
    }
    return *path;
}

static int check_path(struct target *target)
{
    struct slice path = target->line->path;
    if (path.data[0] == '/' || memchr(path.data, 0, path.size))
        return complain(target, -EINVAL, "a path is relative to the root, and has no NUL byte");
    bool first = true;
    for (struct slice name; (name = take_name(&path)).size; first = false) {
        if (slice_equal(name, slice_text("..")))
            return complain(target, -EINVAL, "a path may not contain ..");
        if (first && name.data[0] == '.' && !slice_equal(name, slice_text(PROCS_TABLE)))
            return complain(target, -EPERM, "names at the root that start with a dot are reserved");
    }
    return 0;
}

static int find_in_searched(struct target *target, struct folder folder, struct slice name)
{
    target->place = (struct place){folder, name};
    int error = tree_find(target->tree, target->place, &target->entry);
    target->exists = !error;
    return error == -ENOENT ? 0 : error;
}

static int find(struct target *target, struct folder folder, struct slice name)
{
    int error = access_check_folder(target->tree, target->context->caller, folder, X_OK);
    return error ? error : find_in_searched(target, folder, name);
}

bool verb_follows_trail(const struct trail *trail, struct slice path, struct place *place)
{
    const uint8_t *slash = trail ? memrchr(path.data, '/', path.size) : NULL;
    if (!slash)
        return false;
    struct slice start = slice_of(path.data, slash + 1 - path.data);
    const struct folder *folder = trail_find(trail, start);
    path = slice_skip(path, start.size);
    if (folder)
        *place = (struct place){*folder, take_name(&path)};
    return folder && place->name.size;
}

static void leave_trail(struct target *target)
{
    const uint8_t *start = target->line->path.data;
    if (target->context->trail && target->place.folder.table != CATALOG_TABLE)
        trail_add(target->context->trail, slice_of(start, target->place.name.data - start),
                  target->place.folder);
}

static int prepare_new(struct target *target, mode_t mode)
{
    const struct caller *caller = target->context->caller;
    if (target->place.folder.table == CATALOG_TABLE && target->line->verb != VERB_MKDIR)
        return S_ISDIR(mode)
                   ? complain(target, -ENOENT, "there is no such table; make it with mkdir")
                   : complain(target, -EPERM, "a record must be inside a table");
    int error = access_check_folder(target->tree, caller, target->place.folder, W_OK);
    mode &= S_ISLNK(mode) ? mode : ~caller->umask;
    return error ? error
                 : tree_new_entry(target->tree, target->place, mode, caller->owner, &target->entry);
}

static int make_folder(struct target *target)
{
    int error = prepare_new(target, FOLDER_MODE);
    if (!error)
        error = tree_add(target->tree, target->place, &target->entry);
    target->exists = !error;
    return error;
}

/* Follows the path as far as it exists. Links are not followed: one could lead out of the store. */
static int walk(struct target *target, bool making_folders)
{
    struct slice path = target->line->path;
    struct attributes *attributes = &target->entry.attributes;
    target->place.folder = ROOT_FOLDER;
    target->exists = true;
    *attributes = (struct attributes){.ino = ROOT_INO, .mode = S_IFDIR};
    int error = check_path(target);
    struct place known;
    if (!error && verb_follows_trail(target->context->trail, path, &known))
        return find_in_searched(target, known.folder, known.name);
    for (struct slice name; !error && (name = take_name(&path)).size;) {
        if (!target->exists && making_folders)
            error = make_folder(target);
        if (error || !target->exists)
            break;
        if (!S_ISDIR(attributes->mode))
            return -ENOTDIR;
        error = find(target, subfolder(target->place.folder, attributes->ino), name);
    }
    if (!error)
        leave_trail(target);
    return error;
}

/* Walks to a record, which need not exist, and checks that the caller may use it that way. */
static int walk_to_record(struct target *target, int wanted)
{
    int error = walk(target, wanted & W_OK);
    if (error || !target->exists)
        return error;
    if (S_ISDIR(target->entry.attributes.mode))
        return -EISDIR;
    if (S_ISLNK(target->entry.attributes.mode))
        return complain(target, -ELOOP, "it is a symbolic link, and those are not followed");
    return access_check(target->context->caller, &target->entry.attributes, wanted);
}

static int read_bytes(struct target *target, uint64_t offset, size_t size, uint8_t *out)
{
    return content_read(target->tree, target->place.folder.table, &target->entry, offset, size,
                        out);
}

static int answer(struct target *target, const char *reply)
{
    if (target->context->reply && !target->context->found)
        buffer_append_text(target->context->reply, reply);
    return 0;
}

static int answer_number(struct target *target, int64_t number)
{
    if (target->context->reply && !target->context->found)
        buffer_printf(target->context->reply, "ok %" PRId64 "\n", number);
    return 0;
}

static int check_reply_room(struct target *target, uint64_t size)
{
    if (target->context->reply->size + size <= target->context->reply_max)
        return 0;
    return complain(target, -E2BIG,
                    target->context->found ? "it is too large for a procedure" : VERB_REPLIES_FULL);
}

static int run_get(struct target *target)
{
    int error = walk_to_record(target, R_OK);
    if (error || !target->exists || !target->context->reply)
        return error ? error : answer(target, "none\n");
    uint64_t size = target->entry.attributes.size;
    error = check_reply_room(target, size);
    if (!error)
        error = answer_number(target, (int64_t)size);
    uint8_t *bytes = error ? NULL : buffer_extend(target->context->reply, size);
    return bytes ? read_bytes(target, 0, size, bytes) : error ? error : -ENOMEM;
}

static int write_spooled(struct target *target)
{
    const struct line *line = target->line;
    uint64_t size = (uint64_t)line->number;
    if (size && !line->spool)
        return content_write(target->tree, target->place.folder.table, &target->entry, 0,
                             line->text);
    int error = 0;
    for (uint64_t done = 0; !error && done < size;) {
        struct slice piece = {0};
        error = spool_view(line->spool, line->spooled_at + done, size - done, &piece);
        if (!error)
            error = content_write(target->tree, target->place.folder.table, &target->entry, done,
                                  piece);
        done += piece.size;
    }
    return error;
}

static int write_text(struct target *target, struct slice text)
{
    uint64_t table = target->place.folder.table;
    int error = content_write(target->tree, table, &target->entry, 0, text);
    return error ? error
                 : content_write(target->tree, table, &target->entry, text.size, slice_text("\n"));
}

/* Replaces or creates the record that the walk led to: with the bytes of `putn`, or else with
 * `text` and a newline. */
static int store(struct target *target, struct slice text)
{
    struct tree *tree = target->tree;
    struct entry *entry = &target->entry;
    bool spooled = target->line->verb == VERB_PUTN;
    uint64_t table = target->place.folder.table;
    uint64_t size = spooled ? (uint64_t)target->line->number : text.size + 1;
    int error =
        target->exists ? content_resize(tree, table, entry, 0) : prepare_new(target, RECORD_MODE);
    if (!error)
        error = content_check(tree, table, size, size);
    if (!error)
        error = spooled ? write_spooled(target) : write_text(target, text);
    if (error || !target->exists)
        return error ? error : tree_add(tree, target->place, entry);
    entry->attributes.mtime = entry->attributes.ctime = clock_wall();
    entry->attributes.mode =
        access_mode_after_write(entry->attributes.mode, target->context->caller->owner.uid);
    return tree_save(tree, target->place, entry);
}

static int run_put(struct target *target)
{
    int error = walk_to_record(target, W_OK);
    if (!error)
        error = store(target, target->line->text);
    return error ? error : answer(target, "ok\n");
}

static int run_del(struct target *target)
{
    int error = walk(target, false);
    if (error || !target->exists)
        return error ? error : answer(target, "none\n");
    if (S_ISDIR(target->entry.attributes.mode))
        return -EISDIR;
    error = access_check_removal(target->tree, target->context->caller, target->place.folder,
                                 &target->entry.attributes);
    if (!error)
        error = tree_remove(target->tree, target->place, &target->entry);
    return error ? error : answer(target, "ok\n");
}

static int run_mkdir(struct target *target)
{
    int error = walk(target, true);
    if (!error && !target->exists)
        error = make_folder(target);
    if (!error && !S_ISDIR(target->entry.attributes.mode))
        error = -EEXIST;
    return error ? error : answer(target, "ok\n");
}

static int remove_link(struct target *target)
{
    if (!S_ISLNK(target->entry.attributes.mode))
        return -EEXIST;
    int error = access_check_removal(target->tree, target->context->caller, target->place.folder,
                                     &target->entry.attributes);
    return error ? error : tree_remove(target->tree, target->place, &target->entry);
}

static int run_symlink(struct target *target)
{
    struct slice text = target->line->text;
    if (text.size >= PATH_MAX || memchr(text.data, 0, text.size))
        return complain(target, -EINVAL, "a target has at most 4095 bytes, and no NUL");
    int error = walk(target, true);
    uint64_t table = target->place.folder.table;
    if (!error && target->exists)
        error = remove_link(target);
    if (!error)
        error = prepare_new(target, LINK_MODE);
    if (!error)
        error = content_check(target->tree, table, text.size, text.size);
    if (!error)
        error = content_write(target->tree, table, &target->entry, 0, text);
    if (!error)
        error = tree_add(target->tree, target->place, &target->entry);
    return error ? error : answer(target, "ok\n");
}

static int read_integer(struct target *target, int wanted, int64_t *number)
{
    *number = 0;
    int error = walk_to_record(target, wanted);
    if (error || !target->exists)
        return error;
    const struct entry *entry = &target->entry;
    if (is_chunked(&entry->attributes) ||
        text_parse_integer(text_trim(slice_of(entry->data, entry->attributes.size)), number))
        return complain(target, -EINVAL, "it does not hold a 64-bit decimal integer");
    return 0;
}

static int run_add(struct target *target)
{
    int64_t sum;
    int error = read_integer(target, R_OK | W_OK, &sum);
    if (error)
        return error;
    if (__builtin_add_overflow(sum, target->line->number, &sum))
        return complain(target, -ERANGE, "the sum does not fit 64 bits");
    char text[24];
    snprintf(text, sizeof text, "%" PRId64, sum);
    error = store(target, slice_text(text));
    return error ? error : answer_number(target, sum);
}

static int require(struct target *target, bool holds, const char *complaint)
{
    return holds ? answer(target, "ok\n") : complain(target, -ECANCELED, complaint);
}

static int run_min(struct target *target)
{
    int64_t number;
    int error = read_integer(target, R_OK, &number);
    return error ? error
                 : require(target, number >= target->line->number, "it is below the minimum");
}

static int run_check(struct target *target)
{
    struct slice text = target->line->text;
    int error = walk_to_record(target, R_OK);
    if (error || !target->exists)
        return error ? error : require(target, false, "it does not exist");
    bool equal = target->entry.attributes.size == text.size + 1;
    uint8_t piece[CHUNK_SIZE];
    for (size_t done = 0; !error && equal && done < text.size; done += sizeof piece) {
        size_t size = min_u64(sizeof piece, text.size - done);
        error = read_bytes(target, done, size, piece);
        equal = !error && memcmp(piece, text.data + done, size) == 0;
    }
    if (!error && equal)
        error = read_bytes(target, text.size, 1, piece);
    return error ? error : require(target, equal && piece[0] == '\n', "it holds something else");
}

static int run_absent(struct target *target)
{
    int error = walk(target, false);
    if (error && error != -ENOTDIR)
        return error;
    return require(target, error || !target->exists, "it exists");
}

struct names {
    struct target *target;
    struct buffer lines;
    int64_t count;
};

static int add_name(void *context, struct slice name, UNUSED mode_t type, UNUSED uint64_t ino)
{
    struct names *names = context;
    int error = 0;
    if (names->target->context->reply) {
        bool bare = names->target->context->found;
        (bare ? buffer_append_slice : quote_append)(&names->lines, name);
        buffer_append_byte(&names->lines, bare ? 0 : '\n');
        error = check_reply_room(names->target, names->lines.size);
    }
    return error ? error : ++names->count == names->target->line->number ? VISIT_STOP : 0;
}

static int run_scan(struct target *target)
{
    const struct line *line = target->line;
    int error = walk(target, false);
    if (!error && !target->exists && target->context->found)
        return 0;
    if (error || !target->exists || !S_ISDIR(target->entry.attributes.mode))
        return error ? error : target->exists ? -ENOTDIR : -ENOENT;
    struct folder folder = subfolder(target->place.folder, target->entry.attributes.ino);
    struct names names = {.target = target};
    error = access_check_folder(target->tree, target->context->caller, folder, R_OK);
    if (!error && line->number > 0)
        error = tree_list(target->tree, folder, line->text,
                          line->verb == VERB_SCAN ? FORWARD : BACKWARD, add_name, &names);
    if (!error)
        error = buffer_status(&names.lines);
    if (!error && target->context->reply) {
        answer_number(target, names.count);
        buffer_append_slice(target->context->reply, buffer_slice(&names.lines));
    }
    buffer_free(&names.lines);
    return error;
}

struct dump {
    struct target *target;
    struct folder folder;
    struct buffer entries;
    int64_t count;
};

static int append_entry(struct dump *dump, struct slice name)
{
    struct target *target = dump->target;
    const struct attributes *attributes = &target->entry.attributes;
    bool is_folder = S_ISDIR(attributes->mode);
    uint64_t size = is_folder ? 0 : attributes->size;
    buffer_printf(&dump->entries, "%s %" PRIu64 " ",
                  is_folder                   ? "folder"
                  : S_ISLNK(attributes->mode) ? "link"
                                              : "record",
                  size);
    quote_append(&dump->entries, name);
    buffer_append_byte(&dump->entries, '\n');
    if (size >= BATCH_REPLIES_MAX)
        return complain(target, -E2BIG, "it is too large for a reply");
    int error = check_reply_room(target, dump->entries.size + size);
    uint8_t *bytes = error ? NULL : buffer_extend(&dump->entries, size);
    return bytes ? read_bytes(target, 0, size, bytes) : error ? error : -ENOMEM;
}

/* A listing counts as a read of the names alone, so each entry is read for itself. */
static int add_entry(void *context, struct slice name, mode_t type, UNUSED uint64_t ino)
{
    struct dump *dump = context;
    struct target *target = dump->target;
    if (slice_equal(name, target->line->text))
        return 0;
    target->place = (struct place){dump->folder, name};
    int error = tree_find(target->tree, target->place, &target->entry);
    if (!error && S_ISREG(type))
        error = access_check(target->context->caller, &target->entry.attributes, R_OK);
    if (!error && target->context->reply)
        error = append_entry(dump, name);
    if (error) {
        quote_append(&target->culprit, name);
        return error;
    }
    return ++dump->count == target->line->number || dump->entries.size >= DUMP_BYTES ? VISIT_STOP
                                                                                     : 0;
}

static int run_dump(struct target *target)
{
    int error = walk(target, false);
    if (error || !target->exists || !S_ISDIR(target->entry.attributes.mode))
        return error ? error : target->exists ? -ENOTDIR : -ENOENT;
    struct dump dump = {target, subfolder(target->place.folder, target->entry.attributes.ino),
                        .count = 0};
    if (dump.folder.table == CATALOG_TABLE)
        return complain(target, -EINVAL, "the root holds no records; name a table");
    error = access_check_folder(target->tree, target->context->caller, dump.folder, R_OK | X_OK);
    if (!error && target->line->number > 0)
        error = tree_list(target->tree, dump.folder, target->line->text, FORWARD, add_entry, &dump);
    if (!error && target->context->reply) {
        answer_number(target, dump.count);
        buffer_append_slice(target->context->reply, buffer_slice(&dump.entries));
    }
    buffer_free(&dump.entries);
    return error;
}

static int run_size_check(struct target *target)
{
    int error = walk(target, false);
    uint64_t table = target->place.folder.table, size = (uint64_t)target->line->number;
    if (error || size > BULK_RECORD_MAX)
        return error ? error : -EFBIG;
    return table == CATALOG_TABLE ? -ENOENT : content_check(target->tree, table, size, size);
}

static int refuse_write(UNUSED struct target *target)
{
    return -EROFS;
}

static int run_with(const struct verb_context *context, const struct line *line,
                    int (*runner)(struct target *))
{
    struct target target;
    target.context = context;
    target.tree = context->tree;
    target.line = line;
    target.complaint = NULL;
    target.culprit = (struct buffer){0};
    int error = runner(&target);
    if (!error && context->found)
        *context->found = target.exists;
    if (!error && context->reply)
        error = buffer_status(context->reply);
    if (error) {
        quote_append(context->reason,
                     slice_of(line->path.data, min_u64(line->path.size, PATH_MAX)));
        if (target.culprit.size)
            buffer_printf(context->reason, "/%s", buffer_text(&target.culprit));
        buffer_printf(context->reason, ": %s",
                      target.complaint ? target.complaint : error_text(error));
        buffer_free(&target.culprit);
    }
    return error;
}

int verb_check_size(const struct verb_context *context, const struct line *line)
{
    return run_with(context, line, run_size_check);
}

int verb_run(const struct verb_context *context, const struct line *line)
{
    static int (*const runners[])(struct target *) = {
        [VERB_GET] = run_get,         [VERB_PUT] = run_put,   [VERB_PUTN] = run_put,
        [VERB_DEL] = run_del,         [VERB_ADD] = run_add,   [VERB_CHECK] = run_check,
        [VERB_ABSENT] = run_absent,   [VERB_MIN] = run_min,   [VERB_SCAN] = run_scan,
        [VERB_RSCAN] = run_scan,      [VERB_DUMP] = run_dump, [VERB_MKDIR] = run_mkdir,
        [VERB_SYMLINK] = run_symlink,
    };
    return run_with(context, line,
                    context->read_only && verb_writes(line->verb) ? refuse_write
                                                                  : runners[line->verb]);
}
