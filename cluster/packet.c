#include "cluster/packet.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/checksum.h"
#include "cluster/squeeze.h"

enum {
    HEADER_SIZE = 13,
    CHECKSUM_SIZE = 8,
};

const char *packet_key(struct packet_id id, char key[ETCD_KEY_MAX])
{
    snprintf(key, ETCD_KEY_MAX, PACKETS_START "%016" PRIx64 ".%08" PRIx64, id.anchor, id.part);
    return key;
}

bool packet_parse_key(const char *key, struct packet_id *id)
{
    if (!slice_starts_with(slice_text(key), slice_text(PACKETS_START)))
        return false;
    char *end;
    id->anchor = strtoull(key + strlen(PACKETS_START), &end, 16);
    id->part = *end ? strtoull(end + 1, NULL, 16) : 0;
    return true;
}

static uint64_t seed_of(struct packet_id id, uint64_t cluster_id)
{
    uint8_t bytes[16];
    put_u64(put_u64(bytes, id.anchor), id.part);
    return checksum(slice_of(bytes, sizeof bytes), cluster_id);
}

void packet_encode(const struct packet *packet, uint64_t cluster_id, struct buffer *out)
{
    uint8_t header[HEADER_SIZE], sum[CHECKSUM_SIZE];
    *put_u64(put_u32(header, PACKET_VERSION), packet->first_anchor) = packet->is_complete;
    out->size = 0;
    buffer_append(out, header, sizeof header);
    squeeze_append(out, packet->stream);
    put_u64(sum, checksum(buffer_slice(out), seed_of(packet->id, cluster_id)));
    buffer_append(out, sum, sizeof sum);
}

int packet_decode(struct packet_id id, struct slice bytes, uint64_t cluster_id, struct buffer *room,
                  struct packet *packet)
{
    if (bytes.size < HEADER_SIZE + CHECKSUM_SIZE)
        return -EBADMSG;
    if (get_u32(bytes.data) > PACKET_VERSION)
        return -ENOTSUP;
    struct slice summed = slice_of(bytes.data, bytes.size - CHECKSUM_SIZE);
    if (get_u64(bytes.data + summed.size) != checksum(summed, seed_of(id, cluster_id)))
        return -EBADMSG;
    int error = room ? squeeze_undo(slice_skip(summed, HEADER_SIZE), PACKET_STREAM_MAX, room) : 0;
    *packet = (struct packet){id, get_u64(bytes.data + 4), bytes.data[HEADER_SIZE - 1],
                              room ? buffer_slice(room) : slice_of(NULL, 0)};
    return error;
}
