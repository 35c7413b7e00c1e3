/* What clients get from etcd without tandemfs: probes that write two of `micro`'s records in one
 * transaction, and read nothing. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>

#include "base/random.h"
#include "bench/etcd/gateway.h"
#include "bench/etcd/grpc.h"
#include "bench/record.h"
#include "bench/settings.h"
#include "cli/message.h"

enum {
    WRITES = 2,
    KEY_SIZE = 64,
};

struct etcd {
    struct database database;
    const struct settings *settings;
    char prefix[32]; /* of this run's keys, without the slash that follows */
    _Atomic uint64_t connections;
};

struct writer {
    struct connection connection;
    const struct etcd *etcd;
    struct etcd_link link;
    struct grpc grpc;
    uint64_t random;
    char keys[WRITES][KEY_SIZE];
    char records[WRITES][RECORD_SIZE];
    struct etcd_put puts[WRITES];
};

static const struct driver grpc_driver, gateway_driver;

static struct writer *writer_of(struct connection *connection)
{
    return CONTAINER_OF(connection, struct writer, connection);
}

static int connect_writer(struct database *database, const struct driver *driver,
                          struct connection **connection)
{
    struct etcd *etcd = CONTAINER_OF(database, struct etcd, database);
    struct writer *writer = calloc(1, sizeof *writer);
    if (!writer)
        return -ENOMEM;
    writer->connection.driver = driver;
    writer->etcd = etcd;
    uint64_t seed = etcd->settings->seed + etcd->connections++;
    writer->random = random_next(&seed);
    int error = etcd_link_open(&writer->link, etcd->settings->etcd);
    if (error)
        free(writer);
    else
        *connection = &writer->connection;
    return error;
}

static int connect_grpc(struct database *database, struct connection **connection)
{
    return connect_writer(database, &grpc_driver, connection);
}

static int connect_gateway(struct database *database, struct connection **connection)
{
    return connect_writer(database, &gateway_driver, connection);
}

static void disconnect(struct connection *connection)
{
    etcd_link_close(&writer_of(connection)->link);
    free(writer_of(connection));
}

/* etcd refuses a transaction that writes a key twice, so each write has its own share of them. */
static void choose_puts(struct writer *writer)
{
    const struct settings *settings = writer->etcd->settings;
    for (size_t i = 0; i < WRITES; i++) {
        uint64_t key = random_below(&writer->random, settings->records / WRITES) * WRITES + i;
        snprintf(writer->keys[i], KEY_SIZE, "%s/%012" PRIu64, writer->etcd->prefix, key);
        uint32_t version = (uint32_t)random_next(&writer->random);
        writer->puts[i] = (struct etcd_put){
            slice_text(writer->keys[i]),
            record_make(writer->records[i], key, version, settings->seed),
        };
    }
}

static int explain(struct connection *connection, int error)
{
    if (error != -EPROTO)
        return error;
    return driver_fail(connection, error, "etcd refused it; see its log, and 'etcdctl alarm list'");
}

static int probe_grpc(struct connection *connection)
{
    struct writer *writer = writer_of(connection);
    choose_puts(writer);
    return explain(connection, grpc_put(&writer->grpc, &writer->link, writer->puts, WRITES));
}

static int probe_gateway(struct connection *connection)
{
    struct writer *writer = writer_of(connection);
    choose_puts(writer);
    return explain(connection, gateway_put(&writer->link, writer->puts, WRITES));
}

static const struct driver grpc_driver = {
    .mode = "grpc",
    .connect = connect_grpc,
    .disconnect = disconnect,
    .probe = probe_grpc,
};

static const struct driver gateway_driver = {
    .mode = "json",
    .connect = connect_gateway,
    .disconnect = disconnect,
    .probe = probe_gateway,
};

/* '0' is the byte after the slash. */
static int delete_keys(const struct etcd *etcd)
{
    char first[KEY_SIZE], end[KEY_SIZE];
    snprintf(first, sizeof first, "%s/", etcd->prefix);
    snprintf(end, sizeof end, "%s0", etcd->prefix);
    struct etcd_link link;
    int error = etcd_link_open(&link, etcd->settings->etcd);
    if (error)
        return error;
    error = gateway_delete(&link, slice_text(first), slice_text(end));
    etcd_link_close(&link);
    return error;
}

static int destroy(struct database *database)
{
    struct etcd *etcd = CONTAINER_OF(database, struct etcd, database);
    int error = delete_keys(etcd);
    if (error)
        message_print_error(error, "the keys under %s/ are left in etcd", etcd->prefix);
    free(etcd);
    return error;
}

/* Deleting the keys that are not there yet finds a wrong URL before the tables are loaded. */
static int create(const struct site *site, UNUSED const struct schema *schema,
                  struct database **database)
{
    uint32_t tag;
    if (getrandom(&tag, sizeof tag, 0) < 0)
        return MESSAGE_FAIL(last_error(), "cannot choose names for the keys");
    struct etcd *etcd = calloc(1, sizeof *etcd);
    if (!etcd)
        return MESSAGE_FAIL(-ENOMEM, "cannot prepare the writers");
    etcd->database.system = &etcd_system;
    etcd->settings = site->settings;
    snprintf(etcd->prefix, sizeof etcd->prefix, "tandemfs-bench-%08" PRIx32, tag);
    int error = delete_keys(etcd);
    if (error) {
        free(etcd);
        return MESSAGE_FAIL(error, "cannot write to the etcd at %s", site->settings->etcd);
    }
    *database = &etcd->database;
    return 0;
}

const struct system etcd_system = {
    .name = "etcd",
    .probes = (const struct driver *const[]){&grpc_driver, &gateway_driver, NULL},
    .create = create,
    .destroy = destroy,
};
