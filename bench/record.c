#include "bench/record.h"

#include <inttypes.h>

#include "base/random.h"
#include "cli/interrupt.h"

enum {
    NUMBER_WIDTH = 10,
    VERSION_START = NUMBER_WIDTH + 1,
    LETTERS_START = 2 * (NUMBER_WIDTH + 1),
    RECORDS_PER_LOAD = 1000,
};

static struct slice make(char *record, size_t size, uint64_t key, uint32_t version, uint64_t seed)
{
    memset(record, ' ', LETTERS_START);
    driver_format_number(record, NUMBER_WIDTH, key);
    driver_format_number(record + VERSION_START, NUMBER_WIDTH, version);
    uint64_t random = random_next(&seed) + key;
    random = random_next(&random) + version;
    for (size_t at = LETTERS_START; at < size; at += sizeof(uint64_t)) {
        /* Eight letters at once, each from 'a' to 'p'. */
        uint64_t letters = (random_next(&random) & 0x0f0f0f0f0f0f0f0f) + 0x6161616161616161;
        memcpy(record + at, &letters, min_u64(sizeof letters, size - at));
    }
    record[size - 1] = '\n';
    return slice_of(record, size);
}

static int check(struct connection *connection, const struct fetch *fetch, size_t size,
                 uint64_t key, uint64_t seed, uint32_t *version)
{
    if (!fetch->found)
        return driver_fail(connection, -EBADMSG, "record %" PRIu64 " is missing", key);
    const char *record = fetch->data;
    char expected[LONG_RECORD_SIZE];
    uint64_t number;
    if (fetch->size != size ||
        driver_parse_number(slice_of(record + VERSION_START, NUMBER_WIDTH), &number) ||
        memcmp(record, make(expected, size, key, (uint32_t)number, seed).data, size) != 0)
        return driver_fail(connection, -EBADMSG, "record %" PRIu64 " is wrong", key);
    *version = (uint32_t)number;
    return 0;
}

static int load_together(struct connection *connection, size_t table, size_t size, uint64_t first,
                         uint64_t end, uint64_t seed)
{
    int error = connection->driver->begin(connection, false);
    if (error)
        return error;
    char record[LONG_RECORD_SIZE];
    for (uint64_t key = first; key < end && !error; key++)
        error = connection->driver->put(connection, table, key, make(record, size, key, 0, seed));
    return driver_finish(connection, error);
}

static int load(struct connection *connection, size_t table, size_t size, uint64_t first,
                uint64_t end, uint64_t seed)
{
    int error = 0;
    for (; first < end && !error; first += RECORDS_PER_LOAD) {
        if (interrupt_pending())
            return -EINTR;
        error = load_together(connection, table, size, first,
                              min_u64(first + RECORDS_PER_LOAD, end), seed);
    }
    return error;
}

struct slice record_make(char record[RECORD_SIZE], uint64_t key, uint32_t version, uint64_t seed)
{
    return make(record, RECORD_SIZE, key, version, seed);
}

int record_check(struct connection *connection, const struct fetch *fetch, uint64_t key,
                 uint64_t seed, uint32_t *version)
{
    return check(connection, fetch, RECORD_SIZE, key, seed, version);
}

int record_load(struct connection *connection, size_t table, uint64_t first, uint64_t end,
                uint64_t seed)
{
    return load(connection, table, RECORD_SIZE, first, end, seed);
}

struct slice record_make_long(char record[LONG_RECORD_SIZE], uint64_t key, uint32_t version,
                              uint64_t seed)
{
    return make(record, LONG_RECORD_SIZE, key, version, seed);
}

int record_check_long(struct connection *connection, const struct fetch *fetch, uint64_t key,
                      uint64_t seed, uint32_t *version)
{
    return check(connection, fetch, LONG_RECORD_SIZE, key, seed, version);
}

int record_load_long(struct connection *connection, size_t table, uint64_t first, uint64_t end,
                     uint64_t seed)
{
    return load(connection, table, LONG_RECORD_SIZE, first, end, seed);
}
