/* A growing run of bytes. A zeroed struct is an empty buffer.
 *
 * Running out of memory is sticky: later appends do nothing, so a caller may append many times and
 * ask buffer_status() once. */
#pragma once

#include "base/slice.h"

struct buffer {
    uint8_t *data;
    size_t size;
    size_t capacity;
    bool failed;
};

/* Adds `count` uninitialised bytes and returns their address, or NULL without memory. */
uint8_t *buffer_extend(struct buffer *buffer, size_t count);
void buffer_append(struct buffer *buffer, const void *data, size_t size);
void buffer_append_slice(struct buffer *buffer, struct slice slice);
void buffer_append_text(struct buffer *buffer, const char *text);
void buffer_append_byte(struct buffer *buffer, uint8_t byte);
PRINTF_LIKE(2, 3) void buffer_printf(struct buffer *buffer, const char *format, ...);

/* Returns the contents followed by a NUL that is not counted in the size; "" without memory. */
const char *buffer_text(struct buffer *buffer);

/* Removes the first `count` bytes. */
void buffer_consume(struct buffer *buffer, size_t count);
/* Empties the buffer and forgets a failure. Keeps its memory unless that is large. */
void buffer_reset(struct buffer *buffer);
void buffer_free(struct buffer *buffer);

static inline struct slice buffer_slice(const struct buffer *buffer)
{
    return slice_of(buffer->data, buffer->size);
}

/* Returns 0, or -ENOMEM if an append was lost. */
MUST_CHECK static inline int buffer_status(const struct buffer *buffer)
{
    return buffer->failed ? -ENOMEM : 0;
}
