#include "cli/rows/item.h"

#include <limits.h>

#include "cli/rows/object.h"

static const char *const field_names[] = {".key", ".type", ".data"};
static const char *const type_names[] = {"", "json", "text", "base64", "link", "folder"};

static size_t find(const char *const *names, size_t count, struct slice name)
{
    size_t index = 0;
    while (index < count && !slice_equal(name, slice_text(names[index])))
        index++;
    return index;
}

const char *item_field_name(enum own_field field)
{
    return field_names[field];
}

enum own_field item_find_field(struct slice name)
{
    return name.size && name.data[0] == '.' ? find(field_names, COUNT_OF(field_names), name)
                                            : FIELD_ORDINARY;
}

const char *item_type_name(enum row_type type)
{
    return type_names[type];
}

enum row_type item_find_type(struct slice name)
{
    return find(type_names, COUNT_OF(type_names), name);
}

const char *item_name_fault(struct slice name)
{
    if (name.size == 0)
        return "it has an empty part";
    if (name.size > NAME_MAX)
        return "it is longer than 255 bytes";
    if (memchr(name.data, '/', name.size))
        return "it has a slash";
    if (memchr(name.data, 0, name.size))
        return "it has a NUL byte";
    return slice_starts_with(slice_text(".."), name) ? "'.' and '..' are folders" : NULL;
}

struct slice item_cell_of(const struct member *member)
{
    return memchr(member->text.data, 0, member->text.size) ? member->token : member->text;
}
