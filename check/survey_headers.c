/* File headers, read without knowing their store or their kind. See engines/file_header.h. */
#include <stdio.h>

#include "base/checksum.h"
#include "check/survey.h"

enum {
    STORE_ID_AT = 16,
    FIELDS_AT = 24,
    SEGMENT_NAME_DIGITS = 16,
    VOTERS = 1 + 2 * ENGINE_COUNT,
};

struct header {
    size_t size; /* 0 if there is none whose checksum fits */
    uint8_t bytes[IO_SECTOR];
    uint64_t file_size;
};

static void read_header(struct survey *survey, const char *path, struct header *header)
{
    struct io_file *file;
    *header = (struct header){0};
    survey->muted = true;
    int error = io_open(survey->io, path, IO_READ_ONLY, &file);
    if (!error)
        error = io_size(file, &header->file_size);
    if (!error)
        error = io_read(file, header->bytes, min_u64(header->file_size, sizeof header->bytes), 0);
    io_close(file);
    survey->muted = false;
    for (size_t end = FIELDS_AT; !error && !header->size && end < sizeof header->bytes; end += 8) {
        if (get_u64(header->bytes + end) == checksum(slice_of(header->bytes, end), 0))
            header->size = end + 8;
    }
}

bool survey_has_header(struct survey *survey, const char *path)
{
    struct header header;
    read_header(survey, path, &header);
    return header.size > 0;
}

struct segment_walk {
    struct survey *survey;
    enum engine_kind kind;
    bool any_store;
    struct header model; /* of an intact segment; all of one log have the same */
    int (*visit)(struct segment_walk *walk, const char *path);
};

static int visit_if_segment(void *context, const char *name)
{
    struct segment_walk *walk = context;
    if (strlen(name) != SEGMENT_NAME_DIGITS || strspn(name, "0123456789abcdef") != strlen(name))
        return 0;
    char path[IO_PATH_MAX];
    snprintf(path, sizeof path, "%s/log/%s", engine_name(walk->kind), name);
    return walk->visit(walk, path);
}

/* Past io_list(), since a missing folder is for segments_open() to report. */
static int walk_segments(struct segment_walk *walk)
{
    struct io *io = walk->survey->io;
    char folder[IO_PATH_MAX];
    snprintf(folder, sizeof folder, "%s/log", engine_name(walk->kind));
    int error = io->ops->list(io, folder, visit_if_segment, walk);
    return error == -EACCES ? 0 : survey_tolerate(error);
}

static int find_model(struct segment_walk *walk, const char *path)
{
    if (!walk->model.size)
        read_header(walk->survey, path, &walk->model);
    if (!walk->any_store && get_u64(walk->model.bytes + STORE_ID_AT) != walk->survey->store_id)
        walk->model.size = 0;
    return 0;
}

static uint64_t most_frequent(const uint64_t *votes, size_t count)
{
    uint64_t winner = 0;
    for (size_t i = 0, best = 0; i < count; i++) {
        size_t same = 0;
        for (size_t j = 0; j < count; j++)
            same += votes[j] == votes[i];
        winner = same > best ? votes[i] : winner;
        best = max_u64(best, same);
    }
    return winner;
}

int survey_identify(struct survey *survey)
{
    uint64_t votes[VOTERS] = {survey->catalog.store_id};
    size_t count = survey->has_catalog;
    int error = 0;
    for (int kind = 0; !error && kind < ENGINE_COUNT; kind++) {
        char path[IO_PATH_MAX];
        struct header checkpoint;
        snprintf(path, sizeof path, "%s/checkpoint", engine_name(kind));
        read_header(survey, path, &checkpoint);
        if (checkpoint.size)
            votes[count++] = get_u64(checkpoint.bytes + STORE_ID_AT);
        struct segment_walk walk = {survey, kind, .any_store = true, .visit = find_model};
        error = walk_segments(&walk);
        if (walk.model.size)
            votes[count++] = get_u64(walk.model.bytes + STORE_ID_AT);
    }
    survey->store_id = most_frequent(votes, count);
    return error;
}

/* Sectors have checksums of their own, so a new header vouches for nothing. */
static int mend_segment(struct segment_walk *walk, const char *path)
{
    struct io *io = walk->survey->io;
    uint64_t full_size = (1 + get_u64(walk->model.bytes + FIELDS_AT)) * IO_BLOCK;
    struct header header;
    struct io_file *file;
    read_header(walk->survey, path, &header);
    int error = io_open(io, path, 0, &file);
    if (!error && header.file_size < full_size) {
        io_damaged(io, path, header.file_size, "the file is too short");
        walk->survey->engines[walk->kind].log_failed = true;
        error = io_resize(file, full_size);
    }
    if (!error && !header.size && header.file_size >= full_size)
        io_damaged(io, path, 0, "the header's checksum is wrong");
    if (!error && !header.size)
        error = io_write(file, walk->model.bytes, walk->model.size, 0);
    io_close(file);
    return survey_tolerate(error);
}

int survey_mend_segments(struct survey *survey, enum engine_kind kind)
{
    struct segment_walk walk = {survey, kind, .visit = find_model};
    int error = walk_segments(&walk);
    walk.visit = mend_segment;
    return error || !walk.model.size ? error : walk_segments(&walk);
}

bool survey_log_is_complete(struct survey *survey, enum engine_kind kind)
{
    char path[IO_PATH_MAX];
    snprintf(path, sizeof path, "%s/log/%0*d", engine_name(kind), SEGMENT_NAME_DIGITS, 0);
    return survey_has_header(survey, path);
}
