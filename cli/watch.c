/* tandemfs watch: follows a mount's `.changes`. */
#include <fcntl.h>
#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/quote.h"
#include "cli/command.h"
#include "cli/members.h"
#include "cli/message.h"
#include "cli/mounts.h"
#include "cli/parse.h"
#include "fs/tree/entry.h"

enum {
    READ_BYTES = 128 * 1024,
    PATHS_MAX = 2,
};

struct watch {
    bool as_json;
    bool has_cursor;
    uint64_t cursor;
    struct mount mount;
    char folder[PATH_MAX]; /* from the root, or empty for the whole store */
    bool has_shown;        /* a change of the commit at hand */
    struct buffer paths[PATHS_MAX];
};

struct line {
    struct slice whole;
    uint64_t cursor;
    struct slice verb;
    size_t path_count;
};

/* Finds the mount that the path is in. */
static int find_target(struct watch *watch, const char *given)
{
    char path[PATH_MAX], point[PATH_MAX];
    int error = path_resolve(given, path);
    if (!error)
        error = path_copy(point, path);
    if (error)
        return MESSAGE_FAIL(error, "cannot reach %s", given);
    while ((error = mounts_find_at(point, &watch->mount)) == -ENOENT && point[1])
        path_to_parent(point);
    if (!error || error == -ENOENT)
        error = mounts_find_live(error ? given : point, &watch->mount);
    if (error)
        return error;
    const char *folder = path + strlen(point);
    folder += folder[0] == '/';
    struct stat status;
    /* The history may tell of a table that has gone since. */
    bool is_folder = stat(path, &status) == 0 ? S_ISDIR(status.st_mode) : watch->has_cursor;
    bool is_control = folder[0] == '.' && !path_within(folder, PROCS_TABLE);
    if (is_control || !is_folder)
        return MESSAGE_REFUSE(-ENOENT, "%s is not a table; 'ls %s' lists them", given, point);
    return path_copy(watch->folder, folder);
}

static struct slice take_word(struct slice *rest)
{
    const uint8_t *blank = memchr(rest->data, ' ', rest->size);
    struct slice word = slice_of(rest->data, blank ? (size_t)(blank - rest->data) : rest->size);
    *rest = slice_skip(*rest, word.size + (blank != NULL));
    return word;
}

static int take_path(struct slice *rest, struct buffer *path)
{
    buffer_reset(path);
    if (rest->data[0] != '"') {
        buffer_append_slice(path, take_word(rest));
        return buffer_status(path);
    }
    int error = quote_parse(rest, path);
    take_word(rest);
    return error;
}

/* `line->whole` ends with a newline. */
static int parse_line(struct watch *watch, struct line *line)
{
    struct slice rest = slice_of(line->whole.data, line->whole.size - 1);
    line->cursor = strtoull((const char *)take_word(&rest).data, NULL, 10);
    line->verb = take_word(&rest);
    int error = 0;
    while (!error && rest.size && line->path_count < PATHS_MAX)
        error = take_path(&rest, &watch->paths[line->path_count++]);
    return error;
}

static bool is_within(struct slice path, struct slice folder)
{
    return slice_starts_with(path, folder) &&
           (path.size == folder.size || path.data[folder.size] == '/');
}

/* A commit's last line is shown if one of its changes was. */
static bool is_shown(struct watch *watch, const struct line *line)
{
    struct slice folder = slice_text(watch->folder);
    bool shown = folder.size == 0 || (line->path_count == 0 && watch->has_shown);
    for (size_t i = 0; i < line->path_count; i++) {
        struct slice path = buffer_slice(&watch->paths[i]);
        shown |= is_within(path, folder) || is_within(folder, path);
    }
    watch->has_shown = line->path_count > 0 && (watch->has_shown || shown);
    return shown;
}

/* JSON has no way to write bytes that are not UTF-8. */
static int print_json_path(const char *name, struct slice path)
{
    json_t *text = json_stringn((const char *)path.data, path.size);
    if (!text) {
        printf(",\"%s_hex\":\"", name);
        for (size_t i = 0; i < path.size; i++)
            printf("%02x", path.data[i]);
        putchar('"');
        return 0;
    }
    printf(",\"%s\":", name);
    int error = json_dumpf(text, stdout, JSON_ENCODE_ANY) < 0 ? last_error() : 0;
    json_decref(text);
    return error;
}

static int print_json(const struct watch *watch, const struct line *line)
{
    int error = 0;
    printf("{\"cursor\":%" PRIu64 ",\"op\":\"%.*s\"", line->cursor, (int)line->verb.size,
           (const char *)line->verb.data);
    for (size_t i = 0; !error && i < line->path_count; i++)
        error = print_json_path(i ? "to" : "path", buffer_slice(&watch->paths[i]));
    puts("}");
    return error;
}

/* Prints the whole lines in `text`, and takes them out of it. */
static int print_lines(struct watch *watch, struct buffer *text)
{
    struct slice rest = buffer_slice(text);
    int error = 0;
    for (const uint8_t *end; !error && (end = memchr(rest.data, '\n', rest.size));) {
        struct line line = {.whole = slice_of(rest.data, end + 1 - rest.data)};
        rest = slice_skip(rest, line.whole.size);
        error = watch->as_json || watch->folder[0] ? parse_line(watch, &line) : 0;
        if (error || !is_shown(watch, &line))
            continue;
        if (watch->as_json)
            error = print_json(watch, &line);
        else
            fwrite(line.whole.data, 1, line.whole.size, stdout);
    }
    buffer_consume(text, text->size - rest.size);
    if (!error && (fflush(stdout) != 0 || ferror(stdout)))
        error = last_error();
    return error ? MESSAGE_FAIL(error, "cannot print the changes") : 0;
}

static int explain_read(const struct watch *watch, int error)
{
    const char *point = watch->mount.point;
    if (error == -ERANGE)
        return MESSAGE_REFUSE(error,
                              "%s no longer keeps the changes that come next; copy a snapshot and "
                              "go on from its cursor, and see the mount option changes=",
                              point);
    if (error == -ENOTCONN || error == -ECONNABORTED)
        return MESSAGE_REFUSE(error,
                              "the daemon of %s is gone; once it is back, go on with --from and "
                              "the cursor of the last commit",
                              point);
    return MESSAGE_FAIL(error, "cannot read %s/.changes", point);
}

static int follow(struct watch *watch, int descriptor)
{
    struct buffer text = {0};
    int error = 0;
    while (!error) {
        uint8_t *room = buffer_extend(&text, READ_BYTES);
        ssize_t count = room ? read(descriptor, room, READ_BYTES) : -1;
        if (count == 0 || (count < 0 && errno != EINTR)) {
            error = explain_read(watch, count ? last_error() : -ENOTCONN);
            break;
        }
        text.size -= READ_BYTES - (count < 0 ? 0 : (size_t)count);
        error = print_lines(watch, &text);
    }
    buffer_free(&text);
    return error;
}

static int resume(const struct watch *watch, int descriptor)
{
    char line[32];
    int size = snprintf(line, sizeof line, "from %" PRIu64 "\n", watch->cursor);
    if (write(descriptor, line, (size_t)size) == size)
        return 0;
    if (errno != ERANGE)
        return MESSAGE_FAIL(last_error(), "cannot write to %s/.changes", watch->mount.point);
    return MESSAGE_REFUSE(-ERANGE,
                          "cursor %" PRIu64 " is out of range: 'tandemfs stats %s' gives the range "
                          "as changes.oldest and changes.cursor%s",
                          watch->cursor, watch->mount.point,
                          members_is_replica(watch->mount.point)
                              ? "; this replica may not have got that far yet"
                              : "");
}

static int open_and_follow(struct watch *watch)
{
    char path[PATH_MAX];
    int error = path_join(path, watch->mount.point, ".changes");
    int descriptor = error ? -1 : open(path, (watch->has_cursor ? O_RDWR : O_RDONLY) | O_CLOEXEC);
    if (!error && descriptor < 0)
        error = last_error();
    if (error == -EOPNOTSUPP)
        return MESSAGE_REFUSE(error, "%s has no change feed; mount it without changes=0",
                              watch->mount.point);
    if (error)
        return MESSAGE_FAIL(error, "cannot open %s/.changes", watch->mount.point);
    error = watch->has_cursor ? resume(watch, descriptor) : 0;
    if (!error)
        error = follow(watch, descriptor);
    close(descriptor);
    return error;
}

static int take_option(struct watch *watch, int option)
{
    watch->as_json |= option == 'j';
    watch->has_cursor |= option == 'f';
    if (option == 'f' && parse_number(optarg, 0, INT64_MAX, &watch->cursor))
        return MESSAGE_REFUSE(-EINVAL, "--from %s: give a cursor, the number that starts a line",
                              optarg);
    return option < 0 ? option : 0;
}

static int watch_main(int argc, char **argv)
{
    static const struct option options[] = {
        {"from", required_argument, NULL, 'f'}, {"json", no_argument, NULL, 'j'}, {0}};
    struct watch watch = {0};
    int error = 0;
    for (int option; !error && (option = command_next_option(argc, argv, ":", options));)
        error = take_option(&watch, option);
    if (error || command_expect_operands(argc, argv, 1))
        return command_usage(&watch_command);
    error = find_target(&watch, argv[optind]);
    if (!error)
        error = open_and_follow(&watch);
    for (size_t i = 0; i < PATHS_MAX; i++)
        buffer_free(&watch.paths[i]);
    return command_status(error);
}

const struct command watch_command = {
    .name = "watch",
    .arguments = "MNT[/TABLE] [--from CURSOR] [--json]",
    .summary = "Print changes as they are committed",
    .help = "Prints a line for each change and then one for its commit, as MNT/.changes does,\n"
            "until it is interrupted. With a TABLE, only the lines that concern that table.\n"
            "\n"
            "  --from CURSOR  start after that commit instead of now\n"
            "  --json         print each line as a JSON object: cursor, op, path, and to for mv\n",
    .main = watch_main,
};
