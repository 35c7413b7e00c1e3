#include "cluster/packet.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/checksum.h"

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
    size_t summed = HEADER_SIZE + packet->stream.size;
    uint8_t *start = buffer_extend(out, summed + CHECKSUM_SIZE);
    if (!start)
        return;
    uint8_t *end = put_u64(put_u32(start, PACKET_VERSION), packet->first_anchor);
    *end++ = packet->is_complete;
    end = slice_copy(end, packet->stream);
    put_u64(end, checksum(slice_of(start, summed), seed_of(packet->id, cluster_id)));
}

int packet_decode(struct packet_id id, struct slice bytes, uint64_t cluster_id,
                  struct packet *packet)
{
    if (bytes.size < HEADER_SIZE + CHECKSUM_SIZE)
        return -EBADMSG;
    if (get_u32(bytes.data) > PACKET_VERSION)
        return -ENOTSUP;
    struct slice summed = slice_of(bytes.data, bytes.size - CHECKSUM_SIZE);
    if (get_u64(bytes.data + summed.size) != checksum(summed, seed_of(id, cluster_id)))
        return -EBADMSG;
    *packet = (struct packet){id, get_u64(bytes.data + 4), bytes.data[HEADER_SIZE - 1],
                              slice_skip(summed, HEADER_SIZE)};
    return 0;
}
