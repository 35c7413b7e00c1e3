#include "engines/log/segments.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/mman.h>

#include "base/array.h"
#include "engines/file_header.h"

enum {
    NAME_DIGITS = 16,
    FIRST_SEGMENTS = 3,
    BLOCKS_PER_SEGMENT_MAX = 16384,
};

static const struct file_kind segment_kind = {"tandemlg", 1, 1};
static const char *const folders[] = {"hot/log", "bulk/log"};
static const char *const draft_paths[] = {"hot/log/new", "bulk/log/new"};

struct segments {
    struct engine_home home;
    uint64_t blocks;
    pthread_mutex_t mutex; /* held while files are made, renamed or removed */
    uint64_t first;        /* the segments from `first` up to `end` durably exist */
    _Atomic uint64_t end;
    _Atomic int failure;

    uint64_t *found; /* the numbers that were there at the start, ascending */
    size_t found_count;
    size_t found_capacity;
    size_t first_stray;
};

struct engine_home segments_home(const struct segments *segments)
{
    return segments->home;
}

uint64_t segments_blocks(const struct segments *segments)
{
    return segments->blocks;
}

log_position segments_end(const struct segments *segments)
{
    return (log_position){segments->end * segments->blocks};
}

log_position segments_writable_end(const struct segments *segments)
{
    return (log_position){(segments->end - 1) * segments->blocks};
}

const uint64_t *segments_strays(const struct segments *segments, size_t *count)
{
    *count = segments->found_count - segments->first_stray;
    return segments->found + segments->first_stray;
}

int segments_failure(const struct segments *segments)
{
    return segments->failure;
}

void segments_path(const struct segments *segments, uint64_t number, char path[IO_PATH_MAX])
{
    snprintf(path, IO_PATH_MAX, "%s/%016" PRIx64, folders[segments->home.kind], number);
}

uint64_t segments_offset(const struct segments *segments, log_position position)
{
    return (1 + position.block % segments->blocks) * IO_BLOCK;
}

/* The first segment that is opened says how large all are. */
static int verify_file(struct segments *segments, struct io_file *file)
{
    uint8_t *header = io_allocate(IO_BLOCK);
    if (!header)
        return -ENOMEM;
    uint64_t size = 0, blocks = 0;
    int error = io_size(file, &size);
    if (!error && size < IO_BLOCK)
        error = io_damaged(file->io, file->path, size, "the file is too short");
    if (!error)
        error = io_read(file, header, IO_BLOCK, 0);
    if (!error)
        error = file_header_decode(header, &segment_kind, segments->home, file->path, &blocks);
    free(header);
    if (error)
        return error;
    if (!segments->blocks && blocks <= BLOCKS_PER_SEGMENT_MAX)
        segments->blocks = blocks;
    if (blocks == 0 || blocks != segments->blocks)
        return io_damaged(file->io, file->path, 24, "the segment size is wrong");
    if (size < (1 + blocks) * IO_BLOCK)
        return io_damaged(file->io, file->path, size, "the file is too short");
    return 0;
}

int segments_open_file(struct segments *segments, uint64_t number, int flags, struct io_file **file)
{
    char path[IO_PATH_MAX];
    segments_path(segments, number, path);
    int error = file_open_required(segments->home.io, path, flags | IO_DIRECT, file);
    if (!error)
        error = verify_file(segments, *file);
    if (error) {
        io_close(*file);
        *file = NULL;
    }
    return error;
}

static int make_segment(struct segments *segments, uint64_t number)
{
    struct io *io = segments->home.io;
    const char *draft = draft_paths[segments->home.kind];
    size_t size = (1 + segments->blocks) * IO_BLOCK;
    /* Zeros that are only read take no memory. And glibc's aligned_alloc() cannot reuse the hole
     * that its last block of this size left, so the heap would grow with the segments made. */
    uint8_t *contents =
        mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (contents == MAP_FAILED)
        return -ENOMEM;
    file_header_encode(contents, &segment_kind, segments->home, &segments->blocks);
    struct io_file *file;
    int error = io_open(io, draft, IO_CREATE | IO_TRUNCATE | IO_DIRECT, &file);
    if (!error)
        error = io_write(file, contents, size, 0);
    if (!error)
        error = io_sync(file);
    io_close(file);
    munmap(contents, size);

    char path[IO_PATH_MAX];
    segments_path(segments, number, path);
    if (!error)
        error = io_rename(io, draft, path);
    if (error)
        io_remove(io, draft);
    return error;
}

/* Makes the names of the segments up to `end` durable, and lets writers count on them. */
static int publish(struct segments *segments, uint64_t end)
{
    if (end == segments->end)
        return 0;
    int error = io_sync_folder(segments->home.io, folders[segments->home.kind]);
    if (error)
        segments->failure = error;
    else
        segments->end = end;
    return error;
}

static uint64_t segments_needed(const struct segments *segments, log_position end)
{
    return divide_up(end.block, segments->blocks) + 1;
}

int segments_provide(struct segments *segments, log_position end)
{
    uint64_t needed = segments_needed(segments, end);
    if (segments->end >= needed)
        return 0;
    pthread_mutex_lock(&segments->mutex);
    int error = segments->failure;
    uint64_t made = segments->end;
    while (!error && made < needed) {
        error = make_segment(segments, made);
        made += !error;
    }
    /* Segments for a commit that does not fit would take the last of the disk for nothing. */
    for (; error && made > segments->end; made--) {
        char path[IO_PATH_MAX];
        segments_path(segments, made - 1, path);
        io_remove(segments->home.io, path);
    }
    if (!error)
        error = publish(segments, made);
    else if (!io_is_shortage(error))
        segments->failure = error;
    pthread_mutex_unlock(&segments->mutex);
    return error;
}

int segments_retire(struct segments *segments, log_position start, log_position wanted_end)
{
    struct io *io = segments->home.io;
    pthread_mutex_lock(&segments->mutex);
    int error = segments->failure;
    uint64_t end = segments->end;
    while (!error && segments->first < start.block / segments->blocks) {
        char from[IO_PATH_MAX], to[IO_PATH_MAX];
        segments_path(segments, segments->first, from);
        segments_path(segments, end, to);
        bool reused = end < segments_needed(segments, wanted_end);
        error = reused ? io_rename(io, from, to) : io_remove(io, from);
        segments->first += !error;
        end += reused && !error;
    }
    int publish_error = publish(segments, end);
    pthread_mutex_unlock(&segments->mutex);
    return error ? error : publish_error;
}

void segments_shrink(struct segments *segments, log_position end)
{
    pthread_mutex_lock(&segments->mutex);
    while (segments->end > segments_needed(segments, end)) {
        char path[IO_PATH_MAX];
        segments_path(segments, --segments->end, path);
        io_remove(segments->home.io, path);
    }
    pthread_mutex_unlock(&segments->mutex);
}

int segments_create(struct engine_home home, uint64_t blocks_per_segment)
{
    INVARIANT(blocks_per_segment > 0 && blocks_per_segment <= BLOCKS_PER_SEGMENT_MAX);
    struct segments segments = {.home = home, .blocks = blocks_per_segment};
    int error = io_make_folder(home.io, folders[home.kind]);
    for (uint64_t number = 0; !error && number < FIRST_SEGMENTS; number++)
        error = make_segment(&segments, number);
    return error ? error : publish(&segments, FIRST_SEGMENTS);
}

static int note_name(void *context, const char *name)
{
    struct segments *segments = context;
    if (strlen(name) != NAME_DIGITS || strspn(name, "0123456789abcdef") != NAME_DIGITS)
        return 0;
    int error = ARRAY_RESERVE(segments->found, segments->found_capacity, segments->found_count + 1);
    if (!error)
        segments->found[segments->found_count++] = strtoull(name, NULL, 16);
    return error;
}

static int find_run(struct segments *segments, log_position start)
{
    struct io *io = segments->home.io;
    const char *folder = folders[segments->home.kind];
    int error = io_list(io, folder, note_name, segments);
    if (error)
        return error;
    if (segments->found_count == 0)
        return io_damaged(io, folder, 0, "the log's files are missing");
    qsort(segments->found, segments->found_count, sizeof(uint64_t), compare_u64);

    struct io_file *file;
    error = segments_open_file(segments, segments->found[segments->found_count - 1], IO_READ_ONLY,
                               &file);
    if (error)
        return error;
    io_close(file);
    segments->end = segments->first = start.block / segments->blocks;
    size_t next = 0;
    for (; next < segments->found_count && segments->found[next] <= segments->end; next++)
        segments->end += segments->found[next] == segments->end;
    segments->first_stray = next;
    if (segments->end > segments->first)
        return 0;
    char path[IO_PATH_MAX];
    segments_path(segments, segments->first, path);
    return io_damaged(io, path, 0, "the file is missing");
}

int segments_open(struct engine_home home, log_position start, struct segments **out)
{
    struct segments *segments = calloc(1, sizeof *segments);
    if (!segments)
        return -ENOMEM;
    segments->home = home;
    pthread_mutex_init(&segments->mutex, NULL);
    int error = find_run(segments, start);
    if (error)
        segments_close(segments);
    else
        *out = segments;
    return error;
}

int segments_tidy(struct segments *segments)
{
    struct io *io = segments->home.io;
    /* A checkpoint that a killed daemon had renamed must be durable before its log goes. */
    int error = io_sync_folder(io, engine_name(segments->home.kind));
    io_remove(io, draft_paths[segments->home.kind]);
    for (size_t i = 0; !error && i < segments->found_count; i++) {
        char path[IO_PATH_MAX];
        segments_path(segments, segments->found[i], path);
        if (segments->found[i] < segments->first || segments->found[i] >= segments->end)
            error = io_remove(io, path);
    }
    return error ? error : io_sync_folder(io, folders[segments->home.kind]);
}

void segments_close(struct segments *segments)
{
    if (segments)
        free(segments->found);
    free(segments);
}
