/* The frames are those of RFC 9113 and the header fields those of RFC 7541. etcd's header fields
 * are not decoded: a call has worked if its message says so. Its window for what we send is not
 * tracked either, since it reads each small request before it answers. */
#include "bench/etcd/grpc.h"

#include "base/bytes.h"

enum frame_type {
    FRAME_DATA = 0,
    FRAME_HEADERS = 1,
    FRAME_RESET = 3,
    FRAME_SETTINGS = 4,
    FRAME_PING = 6,
    FRAME_GO_AWAY = 7,
    FRAME_WINDOW_UPDATE = 8,
};

enum {
    FRAME_HEAD = 9,
    FRAME_MOST = 16384,
    END_STREAM = 1,
    ACKNOWLEDGES = 1,
    END_HEADERS = 4,
    REPORT_EVERY = 32768, /* half of the window that a connection starts with */
    MESSAGE_HEAD = 5,     /* of gRPC: a flag for compression, and the size */
};

/* Protobuf's tags: a field's number times 8, plus 2 if it has a size. */
enum {
    TXN_SUCCESS = 2 * 8 + 2,
    OPERATION_PUT = 2 * 8 + 2,
    PUT_KEY = 1 * 8 + 2,
    PUT_VALUE = 2 * 8 + 2,
    REPLY_HEADER = 1 * 8 + 2,
    REPLY_SUCCEEDED = 2 * 8,
};

static void append_big_endian(struct buffer *out, uint32_t value, unsigned bytes)
{
    while (bytes-- > 0)
        buffer_append_byte(out, (uint8_t)(value >> (8 * bytes)));
}

static void start_frame(struct buffer *out, size_t size, enum frame_type type, uint8_t flags,
                        uint32_t stream)
{
    INVARIANT(size <= FRAME_MOST);
    append_big_endian(out, (uint32_t)size, 3);
    buffer_append_byte(out, type);
    buffer_append_byte(out, flags);
    append_big_endian(out, stream, 4);
}

/* The first request puts its fields into etcd's table, and the others only refer to them. */
static void append_headers(struct buffer *out, uint32_t stream)
{
    static const char first[] = "\x83\x86"                     /* POST, http */
                                "\x44\x14/etcdserverpb.KV/Txn" /* :path */
                                "\x41\x08tandemfs"             /* :authority */
                                "\x5f\020application/grpc"     /* content-type */
                                "\x40\x02te\x08trailers";
    static const char later[] = "\x83\x86\xc1\xc0\xbf\xbe";
    struct slice fields = slice_text(stream == 1 ? first : later);
    start_frame(out, fields.size, FRAME_HEADERS, END_HEADERS, stream);
    buffer_append_slice(out, fields);
}

static size_t field_size(size_t size)
{
    uint8_t digits[10];
    return 1 + (size_t)(put_varint(digits, size) - digits) + size;
}

static void start_field(struct buffer *out, uint8_t tag, size_t size)
{
    uint8_t head[11] = {tag};
    buffer_append(out, head, put_varint(head + 1, size) - head);
}

static size_t put_size(const struct etcd_put *put)
{
    return field_size(put->key.size) + field_size(put->value.size);
}

static void append_message(struct buffer *out, uint32_t stream, const struct etcd_put *puts,
                           size_t count)
{
    size_t size = 0;
    for (size_t i = 0; i < count; i++)
        size += field_size(field_size(put_size(&puts[i])));
    start_frame(out, MESSAGE_HEAD + size, FRAME_DATA, END_STREAM, stream);
    buffer_append_byte(out, 0);
    append_big_endian(out, (uint32_t)size, 4);
    for (const struct etcd_put *put = puts; put < puts + count; put++) {
        start_field(out, TXN_SUCCESS, field_size(put_size(put)));
        start_field(out, OPERATION_PUT, put_size(put));
        start_field(out, PUT_KEY, put->key.size);
        buffer_append_slice(out, put->key);
        start_field(out, PUT_VALUE, put->value.size);
        buffer_append_slice(out, put->value);
    }
}

static bool has_succeeded(struct slice message)
{
    struct decoder decoder = {.rest = message};
    take_slice(&decoder, MESSAGE_HEAD);
    if (take_byte(&decoder) != REPLY_HEADER)
        return false;
    take_slice(&decoder, take_varint(&decoder));
    static const uint8_t succeeded[] = {REPLY_SUCCEEDED, true};
    return !decoder.failed &&
           slice_starts_with(decoder.rest, slice_of(succeeded, sizeof succeeded));
}

struct reply {
    bool succeeded;
    bool ended;
};

/* What a frame asks for goes out with the next request. */
static int take_frame(struct grpc *grpc, struct etcd_link *link, struct reply *reply)
{
    int error = etcd_link_await(link, FRAME_HEAD);
    if (error)
        return error;
    const uint8_t *head = link->received.data;
    size_t size = (size_t)head[0] << 16 | (size_t)head[1] << 8 | head[2];
    uint8_t type = head[3], flags = head[4];
    if (size > FRAME_MOST || type == FRAME_RESET || type == FRAME_GO_AWAY)
        return -EPROTO;
    error = etcd_link_await(link, FRAME_HEAD + size);
    if (error)
        return error;
    struct slice payload = slice_of(link->received.data + FRAME_HEAD, size);
    if (type == FRAME_DATA) {
        reply->succeeded |= has_succeeded(payload);
        grpc->unreported += (uint32_t)size;
    } else if (type == FRAME_HEADERS) {
        reply->ended = flags & END_STREAM;
    } else if (type == FRAME_SETTINGS && !(flags & ACKNOWLEDGES)) {
        start_frame(&link->request, 0, FRAME_SETTINGS, ACKNOWLEDGES, 0);
    } else if (type == FRAME_PING && !(flags & ACKNOWLEDGES)) {
        start_frame(&link->request, size, FRAME_PING, ACKNOWLEDGES, 0);
        buffer_append_slice(&link->request, payload);
    }
    buffer_consume(&link->received, FRAME_HEAD + size);
    return 0;
}

int grpc_put(struct grpc *grpc, struct etcd_link *link, const struct etcd_put *puts, size_t count)
{
    struct buffer *out = &link->request;
    if (grpc->stream == 0) {
        buffer_append_text(out, "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
        start_frame(out, 0, FRAME_SETTINGS, 0, 0);
    }
    if (grpc->unreported >= REPORT_EVERY) {
        start_frame(out, 4, FRAME_WINDOW_UPDATE, 0, 0);
        append_big_endian(out, grpc->unreported, 4);
        grpc->unreported = 0;
    }
    grpc->stream += grpc->stream ? 2 : 1;
    append_headers(out, grpc->stream);
    append_message(out, grpc->stream, puts, count);
    int error = etcd_link_send(link);
    struct reply reply = {0};
    while (!error && !reply.ended)
        error = take_frame(grpc, link, &reply);
    return error || reply.succeeded ? error : -EPROTO;
}
