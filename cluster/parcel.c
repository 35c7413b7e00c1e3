#include "cluster/parcel.h"

#include <stdlib.h>

#include "cluster/packet.h"
#include "txn/arrival.h"

enum {
    PIECE_HEADER_MAX = 1 + VARINT_MAX,
    SPILL_PIECE_TARGET = 64 * 1024,
};

static struct slice piece_header(uint8_t bytes[PIECE_HEADER_MAX], enum piece_tag tag, size_t size)
{
    bytes[0] = tag;
    return slice_of(bytes, put_varint(bytes + 1, size) - bytes);
}

static void add_piece(struct buffer *pieces, enum piece_tag tag, struct slice start,
                      struct slice rest)
{
    uint8_t header[PIECE_HEADER_MAX];
    if (start.size == 0)
        return;
    buffer_append_slice(pieces, piece_header(header, tag, start.size + rest.size));
    buffer_append_slice(pieces, start);
    buffer_append_slice(pieces, rest);
}

/* A note whose body cannot be read is lost to the replicas' feeds, but its commit is not. */
static enum arriving_note wrap_note(struct parcel *parcel, struct slice note,
                                    struct engine_home home, struct slice *preface)
{
    struct note_parts parts;
    if (note.size == 0)
        return ARRIVING_WITHOUT_NOTE;
    if (!note_decode(note, &parts) ||
        (parts.body.id && feed_body_open(&parcel->body, home, parts.body.id)))
        return ARRIVING_NOTE_LOST;
    parcel->body_size = parts.body.size;
    add_piece(&parcel->pieces, PIECE_NOTE, parts.changes, slice_of(NULL, 0));
    *preface = parts.preface;
    return ARRIVING_NOTE_KEPT;
}

int parcel_wrap(const struct shipment *shipment, struct engine_home home, struct parcel **out)
{
    struct parcel *parcel = calloc(1, sizeof *parcel);
    if (!parcel)
        return -ENOMEM;
    parcel->anchor = shipment->anchor;
    parcel->serial = shipment->serial;
    struct slice preface = {0};
    add_piece(&parcel->pieces, PIECE_HOT, shipment->changes[ENGINE_HOT], slice_of(NULL, 0));
    add_piece(&parcel->pieces, PIECE_BULK, shipment->changes[ENGINE_BULK], slice_of(NULL, 0));
    uint8_t fields[2 * VARINT_MAX + 2];
    uint8_t *end = put_varint(put_varint(fields, shipment->anchor.tick), shipment->serial);
    *end++ = shipment->frees[ENGINE_HOT] << ENGINE_HOT | shipment->frees[ENGINE_BULK]
                                                             << ENGINE_BULK;
    *end++ = wrap_note(parcel, shipment->note, home, &preface);
    add_piece(&parcel->pieces, PIECE_END, slice_of(fields, end - fields), preface);

    int error = buffer_status(&parcel->pieces);
    if (!error && shipment->spill)
        error = spill_share(&parcel->spill, shipment->spill);
    if (error)
        parcel_free(parcel);
    else
        *out = parcel;
    return error;
}

void parcel_free(struct parcel *parcel)
{
    if (!parcel)
        return;
    spill_clear(&parcel->spill);
    feed_stream_close(&parcel->body);
    buffer_free(&parcel->pieces);
    free(parcel);
}

bool parcel_is_small(const struct parcel *parcel)
{
    return !parcel->spill.count && !parcel->body_size && parcel->pieces.size <= PACKET_STREAM_MAX;
}

struct pouring {
    parcel_sink *sink;
    void *context;
    struct buffer bytes;
};

static int pour_piece(struct pouring *pouring, enum piece_tag tag, size_t skipped)
{
    uint8_t header[PIECE_HEADER_MAX];
    struct slice bytes = slice_skip(buffer_slice(&pouring->bytes), skipped);
    int error = buffer_status(&pouring->bytes);
    if (!error && bytes.size)
        error = pouring->sink(pouring->context, piece_header(header, tag, bytes.size));
    if (!error && bytes.size)
        error = pouring->sink(pouring->context, bytes);
    pouring->bytes.size = 0;
    return error;
}

static int pour_change(void *context, const struct change *change)
{
    struct pouring *pouring = context;
    changes_append(&pouring->bytes, change);
    return pouring->bytes.size < SPILL_PIECE_TARGET ? 0 : pour_piece(pouring, PIECE_BULK, 0);
}

int parcel_pour(struct parcel *parcel, parcel_sink *sink, void *context)
{
    struct pouring pouring = {sink, context, {0}};
    struct source source = spill_source(&parcel->spill);
    int error = parcel->spill.count
                    ? source.scan(source.self, (struct range){0}, FORWARD, pour_change, &pouring)
                    : 0;
    if (!error)
        error = pour_piece(&pouring, PIECE_BULK, 0);
    while (!error && parcel->body.offset < parcel->body_size) {
        uint64_t unused;
        error = feed_stream_read(&parcel->body, parcel->body_size, &pouring.bytes, &unused);
        if (!error)
            error = pour_piece(&pouring, PIECE_NOTE, FEED_BLOCK_HEADER);
    }
    buffer_free(&pouring.bytes);
    return error ? error : sink(context, buffer_slice(&parcel->pieces));
}
