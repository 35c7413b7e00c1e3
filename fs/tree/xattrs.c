#include "fs/tree/xattrs.h"

#include <sys/xattr.h>

static const char prefix[] = "user.";

struct xattr {
    struct slice name;
    struct slice value;
    struct slice whole;
};

bool xattrs_supported(const char *name)
{
    return slice_starts_with(slice_text(name), slice_text(prefix));
}

static struct slice short_name(const char *name)
{
    return slice_text(name + strlen(prefix));
}

static bool take_xattr(struct slice *list, struct xattr *xattr)
{
    struct decoder decoder = {.rest = *list};
    xattr->name = take_slice(&decoder, take_varint(&decoder));
    xattr->value = take_slice(&decoder, take_varint(&decoder));
    xattr->whole = slice_of(list->data, list->size - decoder.rest.size);
    *list = decoder.rest;
    return !decoder.failed;
}

static bool find(const struct entry *entry, const char *name, struct xattr *xattr)
{
    for (struct slice list = slice_of(entry->xattrs, entry->xattrs_size);
         take_xattr(&list, xattr);) {
        if (slice_equal(xattr->name, short_name(name)))
            return true;
    }
    return false;
}

int xattrs_get(const struct entry *entry, const char *name, struct slice *value)
{
    struct xattr xattr;
    if (!find(entry, name, &xattr))
        return short_name(name).size ? -ENODATA : -EINVAL;
    *value = xattr.value;
    return 0;
}

static size_t sized_length(struct slice bytes)
{
    uint8_t size[VARINT_MAX];
    return put_varint(size, bytes.size) - size + bytes.size;
}

int xattrs_set(struct entry *entry, const char *name, const struct slice *value, int flags)
{
    struct xattr old;
    struct slice key = short_name(name);
    bool present = find(entry, name, &old);
    if (key.size == 0)
        return -EINVAL;
    if (present ? flags & XATTR_CREATE : !value || flags & XATTR_REPLACE)
        return present ? -EEXIST : -ENODATA;
    size_t kept = entry->xattrs_size - (present ? old.whole.size : 0);
    if (value && kept + sized_length(key) + sized_length(*value) > XATTRS_MAX)
        return -ENOSPC;

    if (present) {
        size_t start = old.whole.data - entry->xattrs;
        memmove(entry->xattrs + start, old.whole.data + old.whole.size, kept - start);
    }
    uint8_t *end = entry->xattrs + kept;
    if (value) {
        end = slice_copy(put_varint(end, key.size), key);
        end = slice_copy(put_varint(end, value->size), *value);
    }
    entry->xattrs_size = end - entry->xattrs;
    return 0;
}

void xattrs_list(const struct entry *entry, struct buffer *out)
{
    struct xattr xattr;
    for (struct slice list = slice_of(entry->xattrs, entry->xattrs_size);
         take_xattr(&list, &xattr);) {
        buffer_append_text(out, prefix);
        buffer_append_slice(out, xattr.name);
        buffer_append_byte(out, 0);
    }
}
