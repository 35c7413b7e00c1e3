#include "fs/tree/paths.h"

#include "base/array.h"
#include "fs/tree/notes.h"

enum moment {
    BEFORE,
    AFTER,
    MOMENT_COUNT,
};

struct standing {
    uint64_t parent; /* 0 if there is no such folder then */
    bool listable;
};

struct known_folder {
    uint64_t ino;
    uint64_t parent; /* as of the change at hand; 0 until it is made */
    size_t name_offset;
    size_t name_size;
    struct standing standings[MOMENT_COUNT];
    bool visible;
};

void paths_free(struct paths *paths)
{
    free(paths->folders);
    buffer_free(&paths->names);
}

static int compare_folders(const void *a, const void *b)
{
    return compare_u64(&((const struct known_folder *)a)->ino,
                       &((const struct known_folder *)b)->ino);
}

static struct known_folder *find(const struct paths *paths, uint64_t ino)
{
    struct known_folder wanted = {.ino = ino};
    return paths->count
               ? bsearch(&wanted, paths->folders, paths->count, sizeof wanted, compare_folders)
               : NULL;
}

static void set_name(struct paths *paths, struct known_folder *folder, struct slice name)
{
    folder->name_offset = paths->names.size;
    folder->name_size = name.size;
    buffer_append_slice(&paths->names, name);
}

static struct standing take_standing(const struct paths *paths, struct decoder *decoder)
{
    uint64_t parent = take_varint(decoder);
    struct attributes rights = {.mode = S_IFDIR | (take_varint(decoder) & ACCESSPERMS)};
    rights.uid = (uid_t)take_varint(decoder);
    rights.gid = (gid_t)take_varint(decoder);
    return (struct standing){parent, !paths->caller ||
                                         access_check(paths->caller, &rights, R_OK | X_OK) == 0};
}

static void take_folder(struct paths *paths, struct decoder *decoder, struct known_folder *folder)
{
    *folder = (struct known_folder){.ino = take_varint(decoder)};
    uint8_t flags = take_byte(decoder);
    if (flags & NOTED_BEFORE) {
        set_name(paths, folder, take_slice(decoder, take_varint(decoder)));
        folder->standings[BEFORE] = take_standing(paths, decoder);
        folder->parent = folder->standings[BEFORE].parent;
    }
    if (flags & NOTED_AFTER)
        folder->standings[AFTER] = take_standing(paths, decoder);
    else if (flags & NOTED_SAME)
        folder->standings[AFTER] = folder->standings[BEFORE];
}

static bool is_open_at(const struct paths *paths, const struct known_folder *folder,
                       enum moment moment)
{
    for (size_t steps = 0; folder && steps < paths->count; steps++) {
        const struct standing *standing = &folder->standings[moment];
        if (!standing->listable || folder->ino == ROOT_INO)
            return standing->listable;
        folder = find(paths, standing->parent);
    }
    return false;
}

/* Nobody else could ever list a folder that came and went within the commit. */
static bool is_visible(const struct paths *paths, const struct known_folder *folder)
{
    bool before = folder->standings[BEFORE].parent, after = folder->standings[AFTER].parent;
    return (before || after) && (!before || is_open_at(paths, folder, BEFORE)) &&
           (!after || is_open_at(paths, folder, AFTER));
}

int paths_load(struct paths *paths, struct slice preface)
{
    struct decoder decoder = {.rest = preface};
    paths->count = 0;
    buffer_reset(&paths->names);
    while (decoder.rest.size && !decoder.failed) {
        int error = ARRAY_RESERVE(paths->folders, paths->capacity, paths->count + 1);
        if (error)
            return error;
        take_folder(paths, &decoder, &paths->folders[paths->count++]);
    }
    if (decoder.failed || paths->count == 0)
        return -EBADMSG;
    qsort(paths->folders, paths->count, sizeof *paths->folders, compare_folders);
    for (size_t i = 0; i < paths->count; i++)
        paths->folders[i].visible = !paths->caller || is_visible(paths, &paths->folders[i]);
    return buffer_status(&paths->names);
}

int paths_place(struct paths *paths, uint64_t ino, uint64_t parent, struct slice name)
{
    struct known_folder *folder = find(paths, ino);
    if (!folder)
        return 0;
    folder->parent = parent;
    set_name(paths, folder, name);
    return buffer_status(&paths->names);
}

/* Gives the length of the folder's path. Returns as paths_append() does. */
static int measure(const struct paths *paths, uint64_t ino, size_t *length)
{
    bool visible = true;
    *length = 0;
    for (size_t steps = 0; steps < paths->count; steps++) {
        const struct known_folder *folder = find(paths, ino);
        if (!folder)
            break;
        visible &= folder->visible;
        if (ino == ROOT_INO)
            return visible;
        *length += folder->name_size + 1;
        ino = folder->parent;
    }
    return -EBADMSG;
}

int paths_append(struct paths *paths, uint64_t ino, struct buffer *out)
{
    size_t length;
    int status = measure(paths, ino, &length);
    if (status <= 0)
        return status;
    uint8_t *start = buffer_extend(out, length);
    if (!start)
        return -ENOMEM;
    for (uint8_t *end = start + length; end > start;) {
        const struct known_folder *folder = find(paths, ino);
        INVARIANT(folder);
        *--end = '/';
        end -= folder->name_size;
        slice_copy(end, slice_of(paths->names.data + folder->name_offset, folder->name_size));
        ino = folder->parent;
    }
    return 1;
}
