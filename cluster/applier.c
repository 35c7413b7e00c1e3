#include "cluster/applier.h"

static uint64_t wanted_anchor(const struct applier *applier)
{
    return applier->arrival.manager->pipeline.visible + 1;
}

void applier_init(struct applier *applier, struct manager *manager)
{
    *applier = (struct applier){0};
    arrival_init(&applier->arrival, manager);
    applier->next.anchor = wanted_anchor(applier);
}

void applier_rewind(struct applier *applier)
{
    arrival_clear(&applier->arrival);
    buffer_free(&applier->rest);
    applier->next = (struct packet_id){wanted_anchor(applier), 0};
}

static int take_end(struct applier *applier, struct slice bytes)
{
    struct decoder decoder = {.rest = bytes};
    struct arrival_end end = {.anchor = {take_varint(&decoder)}};
    end.serial = take_varint(&decoder);
    uint8_t frees = take_byte(&decoder), note = take_byte(&decoder);
    if (decoder.failed || note > ARRIVING_NOTE_KEPT)
        return -EBADMSG;
    for (int kind = 0; kind < ENGINE_COUNT; kind++)
        end.frees[kind] = frees & 1 << kind;
    end.note = note;
    end.preface = decoder.rest;
    int error = arrival_commit(&applier->arrival, &end);
    arrival_clear(&applier->arrival);
    return error;
}

static int take_piece(struct applier *applier, uint8_t tag, struct slice bytes)
{
    bool is_known = applier->anchor < wanted_anchor(applier);
    applier->anchor += tag == PIECE_END;
    if (is_known)
        return 0;
    switch (tag) {
    case PIECE_HOT:
        return arrival_add_changes(&applier->arrival, ENGINE_HOT, bytes);
    case PIECE_BULK:
        return arrival_add_changes(&applier->arrival, ENGINE_BULK, bytes);
    case PIECE_NOTE:
        return arrival_add_note(&applier->arrival, bytes);
    case PIECE_END:
        return take_end(applier, bytes);
    default:
        return -EBADMSG;
    }
}

static int take_whole_pieces(struct applier *applier)
{
    struct slice rest = buffer_slice(&applier->rest);
    int error = buffer_status(&applier->rest);
    while (!error && rest.size) {
        struct decoder decoder = {.rest = rest};
        uint8_t tag = take_byte(&decoder);
        struct slice bytes = take_slice(&decoder, take_varint(&decoder));
        if (decoder.failed)
            break;
        error = take_piece(applier, tag, bytes);
        rest = decoder.rest;
    }
    if (rest.size == 0)
        buffer_reset(&applier->rest);
    else if (rest.size < applier->rest.size)
        buffer_consume(&applier->rest, applier->rest.size - rest.size);
    return error;
}

static bool fits(const struct applier *applier, const struct packet *packet)
{
    struct packet_id next = applier->next;
    return packet->id.part == next.part && packet->first_anchor <= next.anchor &&
           next.anchor <= packet->id.anchor;
}

int applier_take(struct applier *applier, const struct packet *packet)
{
    int error = fits(applier, packet) ? 0 : -EBADMSG;
    if (!error) {
        applier->anchor = packet->first_anchor;
        buffer_append_slice(&applier->rest, packet->stream);
        error = take_whole_pieces(applier);
    }
    applier->next = packet_after(packet);
    if (!error && (applier->next.anchor != wanted_anchor(applier) ||
                   (packet->is_complete && applier->rest.size)))
        error = -EBADMSG;
    if (error)
        applier_rewind(applier);
    return error;
}
