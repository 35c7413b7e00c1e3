#include "bench/tpcc/layout.h"

void layout_append(struct buffer *out, struct layout layout, const int64_t *numbers,
                   const struct slice *texts)
{
    for (size_t i = 0; layout.widths[i]; i++) {
        uint8_t bytes[sizeof(uint64_t)];
        put_u64(bytes, numbers[i]);
        buffer_append(out, bytes, layout.widths[i] - '0');
    }
    for (size_t i = 0; i < layout.texts; i++) {
        INVARIANT(texts[i].size <= UINT8_MAX);
        buffer_append_byte(out, texts[i].size);
        buffer_append_slice(out, texts[i]);
    }
}

static int64_t take_number(struct decoder *decoder, size_t width)
{
    struct slice taken = take_slice(decoder, width);
    bool is_negative = taken.size && taken.data[taken.size - 1] > INT8_MAX;
    uint8_t bytes[sizeof(uint64_t)];
    memset(bytes, is_negative ? UINT8_MAX : 0, sizeof bytes);
    slice_copy(bytes, taken);
    return (int64_t)get_u64(bytes);
}

bool layout_take(struct decoder *decoder, struct layout layout, struct row *row)
{
    for (size_t i = 0; layout.widths[i]; i++)
        row->numbers[i] = take_number(decoder, layout.widths[i] - '0');
    for (size_t i = 0; i < layout.texts; i++)
        row->texts[i] = take_slice(decoder, take_byte(decoder));
    return !decoder->failed;
}
