#include "backup/dump.h"

#include <stdlib.h>

#include "backup/dump_format.h"
#include "catalog/catalog_keys.h"
#include "txn/snapshot.h"

struct dump {
    struct pin pin;
    struct snapshot snapshot;
    enum dump_moves moves;
    uint64_t chain;
    int failure;

    uint64_t table;
    enum dump_part part;
    bool is_split; /* the table comes in two passes: the hot engine's keys, then the others */
    bool table_done;
    bool ended;
    size_t resume_size; /* the key at which the table goes on; 0 for its start */
    uint8_t resume[ENGINE_KEY_MAX];

    struct buffer frame;
    size_t frame_read;
};

struct table_bounds {
    uint8_t low[ORDERED_MAX];
    uint8_t high[ORDERED_MAX];
};

static struct range keys_of(struct table_bounds *bounds, uint64_t table)
{
    return (struct range){
        slice_of(bounds->low, put_ordered(bounds->low, table) - bounds->low),
        slice_of(bounds->high, put_ordered(bounds->high, table + 1) - bounds->high)};
}

static int check_hot(void *manager, struct slice key, struct slice value)
{
    return ((struct manager *)manager)->check_hot(key, value);
}

/* A move to the hot engine turns back at a key that is refused there. */
static int find_destination(struct dump *dump, struct route route, enum engine_kind *kind)
{
    struct manager *manager = dump->snapshot.manager;
    struct table_bounds bounds;
    int error = 0;
    if (route.moving && route.kind == ENGINE_HOT && manager->check_hot)
        error = snapshot_scan_engine(&dump->snapshot, ENGINE_BULK, keys_of(&bounds, route.table),
                                     FORWARD, check_hot, manager);
    *kind = error ? ENGINE_BULK : route.kind;
    return error == -EFBIG ? 0 : error;
}

static bool is_route(struct slice key)
{
    return key.size > 2 && key.data[0] == CATALOG_TABLE && key.data[1] == CATALOG_ROUTE_TAG;
}

static struct route route_of(struct slice key, struct slice value)
{
    return route_decode(key_table(slice_skip(key, 2)), value.size ? value.data[0] : 0);
}

static int add_route(struct dump *dump, const struct change *change)
{
    enum engine_kind kind;
    int error = find_destination(dump, route_of(change->key, change->value), &kind);
    changes_append(&dump->frame,
                   &(struct change){change->key, slice_of(&(uint8_t){(uint8_t)kind}, 1), false});
    return error;
}

static int add_change(void *context, const struct change *change)
{
    struct dump *dump = context;
    if (dump->frame.size >= DUMP_FRAME_TARGET) {
        dump->table_done = false;
        dump->resume_size = change->key.size;
        slice_copy(dump->resume, change->key);
        return VISIT_STOP;
    }
    if (is_route(change->key) && dump->moves == DUMP_MOVES_ENDED)
        return add_route(dump, change);
    changes_append(&dump->frame, change);
    return 0;
}

static int add_keys(struct dump *dump)
{
    uint8_t start[ENGINE_KEY_MAX];
    struct table_bounds bounds;
    struct range range = keys_of(&bounds, dump->table);
    if (dump->resume_size)
        range.low = slice_of(memcpy(start, dump->resume, dump->resume_size), dump->resume_size);
    dump->table_done = true;
    if (dump->is_split)
        return snapshot_scan_engine(&dump->snapshot, (enum engine_kind)dump->part, range, FORWARD,
                                    relay_item_as_change, &(struct change_relay){add_change, dump});
    struct source source = snapshot_source(&dump->snapshot);
    return source.scan(source.self, range, FORWARD, add_change, dump);
}

static int take_route(void *context, struct slice key, struct slice value)
{
    *(struct route *)context = route_of(key, value);
    return VISIT_STOP;
}

static int enter_next_table(struct dump *dump)
{
    uint8_t low[CATALOG_ROUTE_KEY_MAX], high[CATALOG_ROUTE_KEY_MAX];
    struct range routes = {catalog_route_key(low, dump->table + 1),
                           catalog_route_key(high, UINT64_MAX)};
    struct route route = {CATALOG_TABLE, ENGINE_HOT, false};
    enum engine_kind kind = ENGINE_HOT;
    int error =
        snapshot_scan_engine(&dump->snapshot, ENGINE_HOT, routes, FORWARD, take_route, &route);
    dump->is_split = route.moving && dump->moves == DUMP_MOVES_KEPT;
    if (!error && !dump->is_split)
        error = find_destination(dump, route, &kind);
    if (error)
        return error;
    /* Else the snapshot would search the routes of all tables so far for each new one. */
    dump->snapshot.route_count = 0;
    dump->ended = route.table == CATALOG_TABLE;
    dump->table = route.table;
    dump->part = (enum dump_part)kind;
    dump->resume_size = 0;
    return 0;
}

static int enter_next_pass(struct dump *dump)
{
    if (!dump->is_split || dump->part == DUMP_BULK)
        return enter_next_table(dump);
    dump->part = DUMP_BULK;
    dump->resume_size = 0;
    return 0;
}

static int make_frame(struct dump *dump)
{
    dump->frame.size = dump->frame_read = 0;
    int error = buffer_extend(&dump->frame, DUMP_FRAME_HEADER_SIZE) ? 0 : -ENOMEM;
    while (!error && !dump->ended && dump->frame.size == DUMP_FRAME_HEADER_SIZE) {
        if (dump->table_done)
            error = enter_next_pass(dump);
        if (!error && !dump->ended)
            error = add_keys(dump);
        if (!error)
            error = buffer_status(&dump->frame);
    }
    if (!error)
        dump_frame_seal(&dump->frame, dump->part, &dump->chain);
    return error;
}

int dump_read(struct dump *dump, size_t size, struct buffer *out)
{
    while (!dump->failure && size > 0) {
        size_t count = min_u64(size, dump->frame.size - dump->frame_read);
        if (count == 0 && dump->ended)
            break;
        buffer_append(out, dump->frame.data + dump->frame_read, count);
        dump->frame_read += count;
        size -= count;
        dump->failure = count ? buffer_status(out) : make_frame(dump);
    }
    return dump->failure;
}

int dump_open(struct manager *manager, enum dump_moves moves, struct dump **out)
{
    struct dump *dump = calloc(1, sizeof *dump);
    uint8_t *header = dump ? buffer_extend(&dump->frame, DUMP_HEADER_SIZE) : NULL;
    if (!header) {
        free(dump);
        return -ENOMEM;
    }
    manager_pin(manager, &dump->pin, false);
    dump->snapshot = (struct snapshot){manager, .anchor = dump->pin.anchor};
    dump->moves = moves;
    dump->part = DUMP_CATALOG;
    dump_header_encode(header, (struct dump_header){dump->pin.anchor, manager->serial},
                       &dump->chain);
    int error = pipeline_wait(&manager->pipeline, dump->pin.anchor);
    if (error)
        dump_close(dump);
    else
        *out = dump;
    return error;
}

void dump_close(struct dump *dump)
{
    if (!dump)
        return;
    manager_unpin(dump->snapshot.manager, &dump->pin);
    snapshot_free(&dump->snapshot);
    buffer_free(&dump->frame);
    free(dump);
}
