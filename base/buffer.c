#include "base/buffer.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    FIRST_CAPACITY = 256,
    KEPT_CAPACITY = 64 * 1024,
};

uint8_t *buffer_extend(struct buffer *buffer, size_t count)
{
    if (buffer->failed)
        return NULL;
    if (!buffer->data || count > buffer->capacity - buffer->size) {
        size_t capacity = max_u64(buffer->size + count, buffer->capacity * 2);
        capacity = max_u64(capacity, FIRST_CAPACITY);
        uint8_t *data = count > SIZE_MAX / 4 ? NULL : realloc(buffer->data, capacity);
        if (!data) {
            buffer->failed = true;
            return NULL;
        }
        buffer->data = data;
        buffer->capacity = capacity;
    }
    buffer->size += count;
    return buffer->data + buffer->size - count;
}

void buffer_append_slice(struct buffer *buffer, struct slice slice)
{
    uint8_t *target = buffer_extend(buffer, slice.size);
    if (target)
        slice_copy(target, slice);
}

void buffer_append(struct buffer *buffer, const void *data, size_t size)
{
    buffer_append_slice(buffer, slice_of(data, size));
}

void buffer_append_text(struct buffer *buffer, const char *text)
{
    buffer_append_slice(buffer, slice_text(text));
}

void buffer_append_byte(struct buffer *buffer, uint8_t byte)
{
    buffer_append(buffer, &byte, 1);
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    char guess[128];
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(guess, sizeof guess, format, arguments);
    va_end(arguments);
    INVARIANT(length >= 0);
    if ((size_t)length < sizeof guess) {
        buffer_append(buffer, guess, length);
        return;
    }
    uint8_t *target = buffer_extend(buffer, (size_t)length + 1);
    if (!target)
        return;
    va_start(arguments, format);
    vsnprintf((char *)target, (size_t)length + 1, format, arguments);
    va_end(arguments);
    buffer->size--;
}

const char *buffer_text(struct buffer *buffer)
{
    uint8_t *end = buffer_extend(buffer, 1);
    if (!end)
        return "";
    *end = 0;
    buffer->size--;
    return (const char *)buffer->data;
}

void buffer_consume(struct buffer *buffer, size_t count)
{
    if (count == 0)
        return;
    buffer->size -= count;
    memmove(buffer->data, buffer->data + count, buffer->size);
}

void buffer_reset(struct buffer *buffer)
{
    if (buffer->capacity > KEPT_CAPACITY)
        buffer_free(buffer);
    buffer->size = 0;
    buffer->failed = false;
}

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}
