/* The log in etcd: the primary's commits as a stream of pieces, cut into packets.
 *
 *   packet  u32 version; u64 the first anchor that it has bytes of; u8 1 if it ends with a whole
 *           commit; bytes of the stream, as in squeeze.h; u64 checksum of all before, seeded with
 *           the cluster's id and the packet's
 *   piece   u8 tag, varint size, that many bytes
 *
 * A packet has whole commits, or else one part of a single commit, which may end anywhere. Its id
 * is its last anchor and its part, counted from 0; so ids are in the order of the stream, and a
 * member that knows only its store's anchor finds its place. */
#pragma once

#include "base/buffer.h"
#include "cluster/etcd.h"

#define PACKETS_START "log/"
#define PACKETS_END "log0"

enum {
    PACKET_VERSION = 1,
    PACKET_STREAM_MAX = 256 * 1024,
    PACKET_COMMITS_MAX = 1024,
};

enum piece_tag {
    PIECE_HOT, /* whole changes, as in engines/changes.h */
    PIECE_BULK,
    PIECE_NOTE, /* whole changes of the note for the feed */
    /* Ends a commit: a varint each for its anchor and serial number; u8 with a bit for each engine
     * in which it makes room; u8 arriving_note; and the note's preface. */
    PIECE_END,
};

struct packet_id {
    uint64_t anchor;
    uint64_t part;
};

struct packet {
    struct packet_id id;
    uint64_t first_anchor;
    bool is_complete;
    struct slice stream;
};

static inline bool packet_id_before(struct packet_id a, struct packet_id b)
{
    return a.anchor < b.anchor || (a.anchor == b.anchor && a.part < b.part);
}

static inline struct packet_id packet_id_min(struct packet_id a, struct packet_id b)
{
    return packet_id_before(a, b) ? a : b;
}

/* The next packet has this id or a later one. */
static inline struct packet_id packet_after(const struct packet *packet)
{
    return packet->is_complete ? (struct packet_id){packet->id.anchor + 1, 0}
                               : (struct packet_id){packet->id.anchor, packet->id.part + 1};
}

/* Returns `key`. */
const char *packet_key(struct packet_id id, char key[ETCD_KEY_MAX]);
/* Returns false for a key that is not a packet's. */
bool packet_parse_key(const char *key, struct packet_id *id);

/* Replaces what `out` has. */
void packet_encode(const struct packet *packet, uint64_t cluster_id, struct buffer *out);
/* Returns -EBADMSG, -ENOMEM, or -ENOTSUP for a newer version. The stream goes to `room`; without
 * that it is left out. */
MUST_CHECK int packet_decode(struct packet_id id, struct slice bytes, uint64_t cluster_id,
                             struct buffer *room, struct packet *packet);
