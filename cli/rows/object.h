/* A JSON object, taken apart into members that keep their spelling. So a number keeps all of its
 * digits, and a record can be put together again byte for byte. Nothing here prints. */
#pragma once

#include "base/buffer.h"

enum {
    OBJECT_DEPTH_MAX = 128,
};

struct member {
    struct slice name;
    struct slice text;       /* what a string means; the token of any other value */
    struct slice name_token; /* these two are parts of the parsed text */
    struct slice token;
};

/* A zeroed struct is ready. The members last until the next parse, and no longer than the text. */
struct object {
    struct member *members;
    size_t count;
    char problem[200];

    size_t capacity;
    struct buffer decoded;
};

/* `text` must pass spelling_is_text(). Returns 0, -ENOMEM, or -EINVAL with a `problem`. */
MUST_CHECK int object_parse(struct object *object, struct slice text);
void object_free(struct object *object);

static inline bool member_is_string(const struct member *member)
{
    return member->token.data[0] == '"';
}

static inline bool member_can_be_key(const struct member *member)
{
    return strchr("\"-0123456789", member->token.data[0]);
}

/* Whether `text` is a JSON value other than a string, and could be a member's. */
bool object_is_token(struct slice text);

void object_append_string(struct buffer *out, struct slice text);
/* Appends valid JSON without the white space between its tokens. */
void object_append_compact(struct buffer *out, struct slice json);
