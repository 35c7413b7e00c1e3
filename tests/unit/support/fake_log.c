#include "tests/unit/support/fake_log.h"

#include "base/array.h"

enum {
    PART_MAX = 6000,
};

static struct fake_log *log_of(struct outlet *outlet)
{
    return CONTAINER_OF(outlet, struct fake_log, outlet);
}

static void take(struct outlet *outlet, const struct shipment *shipment)
{
    struct fake_log *log = log_of(outlet);
    struct parcel *parcel;
    CHECK_OK(parcel_wrap(shipment, log->manager->spill_home, &parcel));
    list_append(&log->parcels, &parcel->link);
    log->large_commits += parcel->spill.count || parcel->body_size;
}

static void send_later(UNUSED struct outlet *outlet, UNUSED hot_time sealed)
{
}

static void append(struct fake_log *log, struct packet packet)
{
    log->is_silent |= log->falls_silent && one_in(&log->random, 4);
    if (log->is_silent)
        return;
    CHECK_OK(ARRAY_RESERVE(log->packets, log->capacity, log->count + 1));
    struct fake_packet *kept = &log->packets[log->count++];
    *kept = (struct fake_packet){.id = packet.id};
    packet.first_anchor = log->head + 1;
    packet_encode(&packet, FAKE_CLUSTER_ID, &kept->bytes);
    log->head = packet_after(&packet).anchor - 1;
}

static void append_in_parts(struct fake_log *log, uint64_t anchor, struct slice stream)
{
    for (uint64_t part = 0; stream.size; part++) {
        size_t size = min_u64(stream.size, 1 + random_below(&log->random, PART_MAX));
        append(log, (struct packet){{anchor, part}, 0, size == stream.size, {stream.data, size}});
        stream = slice_skip(stream, size);
    }
}

static int collect(void *stream, struct slice bytes)
{
    buffer_append_slice(stream, bytes);
    return buffer_status(stream);
}

static bool await(struct outlet *outlet, hot_time sealed)
{
    struct fake_log *log = log_of(outlet);
    struct buffer stream = {0};
    LIST_EACH(struct parcel, parcel, &log->parcels, link) {
        bool is_alone = stream.size == 0;
        bool may_grow =
            parcel_is_small(parcel) && parcel_next && parcel_is_small(parcel_next) &&
            stream.size + parcel->pieces.size + parcel_next->pieces.size <= PACKET_STREAM_MAX;
        log->is_silent |= parcel_pour(parcel, collect, &stream) != 0;
        if (!may_grow || one_in(&log->random, 2)) {
            if (is_alone)
                append_in_parts(log, parcel->anchor.tick, buffer_slice(&stream));
            else
                append(log,
                       (struct packet){{parcel->anchor.tick, 0}, 0, true, buffer_slice(&stream)});
            stream.size = 0;
        }
        parcel_free(parcel);
    }
    list_init(&log->parcels);
    buffer_free(&stream);
    log->is_silent |= log->falls_silent;
    CHECK(log->is_silent || log->head == sealed.tick);
    return !log->is_silent;
}

void fake_log_attach(struct fake_log *log, struct manager *manager)
{
    CHECK_EQUAL(manager_durable(manager).tick, log->head);
    log->outlet = (struct outlet){take, send_later, await};
    log->manager = manager;
    log->falls_silent = log->is_silent = false;
    list_init(&log->parcels);
    manager->pipeline.outlet = &log->outlet;
    manager->is_replica = false;
}

void fake_log_detach(struct fake_log *log)
{
    log->manager->is_replica = true;
    log->manager->pipeline.outlet = NULL;
    LIST_EACH(struct parcel, parcel, &log->parcels, link)
        parcel_free(parcel);
    list_init(&log->parcels);
    while (log->count && log->packets[log->count - 1].id.anchor > log->head)
        buffer_free(&log->packets[--log->count].bytes);
}

void fake_log_free(struct fake_log *log)
{
    for (size_t i = 0; i < log->count; i++)
        buffer_free(&log->packets[i].bytes);
    free(log->packets);
}

const struct fake_packet *fake_log_find(const struct fake_log *log, struct packet_id from)
{
    for (size_t i = 0; i < log->count; i++) {
        if (!packet_id_before(log->packets[i].id, from))
            return &log->packets[i];
    }
    return NULL;
}
