/* Jansson reads every token but strings that have no escape and the plainest numbers. */
#include "cli/rows/object.h"

#include <ctype.h>
#include <jansson.h>
#include <stdio.h>

#include "base/array.h"
#include "cli/rows/spelling.h"

static bool is_space(uint8_t byte)
{
    return byte == ' ' || byte == '\t' || byte == '\n' || byte == '\r';
}

static void skip_space(struct slice *rest)
{
    while (rest->size && is_space(rest->data[0]))
        *rest = slice_skip(*rest, 1);
}

static bool accept(struct slice *rest, uint8_t byte)
{
    skip_space(rest);
    bool found = rest->size && rest->data[0] == byte;
    *rest = slice_skip(*rest, found);
    return found;
}

static int expect(struct object *object, struct slice rest, const char *wanted)
{
    snprintf(object->problem, sizeof object->problem, "expected %s %s%.120s", wanted,
             rest.size ? "before " : "at the end", rest.size ? EXCERPT(rest) : "");
    return -EINVAL;
}

/* The size of the first token if it is of the simplest kinds, or else 0. */
static size_t plain_size(struct slice rest)
{
    size_t size = 0;
    if (rest.size && rest.data[0] == '"') {
        for (size = 1; size < rest.size && rest.data[size] >= ' ' && rest.data[size] != '\\';) {
            if (rest.data[size++] == '"')
                return size;
        }
        return 0;
    }
    while (size < rest.size && isdigit(rest.data[size]))
        size++;
    bool ends = size < rest.size && (rest.data[size] == ',' || rest.data[size] == '}');
    return ends && (size == 1 || rest.data[0] != '0') ? size : 0;
}

/* Calls `visit` for each byte of valid JSON that is not white space between tokens. */
static void each_byte(struct slice json, void (*visit)(void *, uint8_t byte, bool in_string),
                      void *context)
{
    bool in_string = false, escaped = false;
    for (size_t i = 0; i < json.size; i++) {
        uint8_t byte = json.data[i];
        if (in_string || !is_space(byte))
            visit(context, byte, in_string);
        in_string ^= byte == '"' && !escaped;
        escaped = byte == '\\' && !escaped;
    }
}

struct depth {
    int now;
    bool too_deep;
};

static void note_depth(void *context, uint8_t byte, bool in_string)
{
    struct depth *depth = context;
    if (!in_string)
        depth->now += (byte == '[' || byte == '{') - (byte == ']' || byte == '}');
    depth->too_deep |= depth->now > OBJECT_DEPTH_MAX;
}

/* Gives a member's value from the start of `rest`, and its size; or NULL and why. */
static json_t *load(struct slice rest, size_t *size, json_error_t *failure)
{
    size_t flags =
        JSON_DECODE_ANY | JSON_DISABLE_EOF_CHECK | JSON_DECODE_INT_AS_REAL | JSON_ALLOW_NUL;
    json_t *value = json_loadb(rest.size ? (const char *)rest.data : "", rest.size, flags, failure);
    struct depth depth = {.now = 1};
    *size = failure->position;
    if (json_is_object(value) || json_is_array(value))
        each_byte(slice_of(rest.data, *size), note_depth, &depth);
    if (!depth.too_deep)
        return value;
    json_decref(value);
    snprintf(failure->text, sizeof failure->text, "it is nested more than %d deep",
             OBJECT_DEPTH_MAX);
    return NULL;
}

static int take_value(struct object *object, struct slice *rest, struct slice *token,
                      struct slice *text)
{
    skip_space(rest);
    size_t size = plain_size(*rest);
    json_error_t failure;
    json_t *value = size ? NULL : load(*rest, &size, &failure);
    if (!value && !plain_size(*rest)) {
        /* It quotes the input. */
        for (char *at = failure.text; *at; at++)
            *at = isprint((uint8_t)*at) ? *at : '?';
        snprintf(object->problem, sizeof object->problem, "%s", failure.text);
        return -EINVAL;
    }
    *text = *token = slice_of(rest->data, size);
    *rest = slice_skip(*rest, size);
    if (json_is_string(value)) {
        *text = slice_of(object->decoded.data + object->decoded.size, json_string_length(value));
        buffer_append(&object->decoded, json_string_value(value), text->size);
    } else if (token->data[0] == '"') {
        *text = slice_of(token->data + 1, size - 2);
    }
    json_decref(value);
    return 0;
}

static int take_member(struct object *object, struct slice *rest)
{
    if (ARRAY_RESERVE(object->members, object->capacity, object->count + 1))
        return -ENOMEM;
    struct member *member = &object->members[object->count++];
    skip_space(rest);
    if (rest->size == 0 || rest->data[0] != '"')
        return expect(object, *rest, "a name in double quotes");
    int error = take_value(object, rest, &member->name_token, &member->name);
    if (!error && !accept(rest, ':'))
        return expect(object, *rest, "':'");
    return error ? error : take_value(object, rest, &member->token, &member->text);
}

int object_parse(struct object *object, struct slice text)
{
    /* No string is longer than its token, so those that are decoded never move. */
    object->count = object->decoded.size = 0;
    if (!buffer_extend(&object->decoded, text.size))
        return -ENOMEM;
    object->decoded.size = 0;
    if (!accept(&text, '{'))
        return expect(object, text, "'{'");
    while (!accept(&text, '}')) {
        if (object->count && !accept(&text, ','))
            return expect(object, text, "',' or '}'");
        int error = take_member(object, &text);
        if (error)
            return error;
    }
    skip_space(&text);
    return text.size ? expect(object, text, "the end of the line") : 0;
}

void object_free(struct object *object)
{
    free(object->members);
    buffer_free(&object->decoded);
}

bool object_is_token(struct slice text)
{
    size_t size;
    json_error_t failure;
    json_t *value = load(text, &size, &failure);
    bool fits = value && !json_is_string(value) && size == text.size;
    json_decref(value);
    return fits;
}

static bool needs_escape(uint8_t byte)
{
    return byte < ' ' || byte == '"' || byte == '\\';
}

static void append_escape(struct buffer *out, uint8_t byte)
{
    static const char escaped[] = "\"\\\b\f\n\r\t", letters[] = "\"\\bfnrt";
    const char *known = memchr(escaped, byte, sizeof escaped - 1);
    if (known)
        buffer_append(out, (char[]){'\\', letters[known - escaped]}, 2);
    else
        buffer_printf(out, "\\u%04x", byte);
}

void object_append_string(struct buffer *out, struct slice text)
{
    uint8_t *to = buffer_extend(out, text.size + 2);
    if (!to)
        return;
    size_t done = 0;
    for (*to++ = '"'; done < text.size && !needs_escape(text.data[done]); done++)
        to[done] = text.data[done];
    to[done] = '"';
    if (done == text.size)
        return;
    for (out->size -= text.size - done + 1; done < text.size; done++) {
        if (needs_escape(text.data[done]))
            append_escape(out, text.data[done]);
        else
            buffer_append_byte(out, text.data[done]);
    }
    buffer_append_byte(out, '"');
}

static void append_byte(void *out, uint8_t byte, UNUSED bool in_string)
{
    buffer_append_byte(out, byte);
}

void object_append_compact(struct buffer *out, struct slice json)
{
    each_byte(json, append_byte, out);
}
