/* tandemfs bench: finds the mount and a place for the peers, and runs the suite. */
#include "cli/command.h"

#include <sys/stat.h>

#include "bench/suite.h"
#include "bench/workload.h"
#include "cli/interrupt.h"
#include "cli/members.h"
#include "cli/message.h"

static int use_given_folder(const char *given, struct site *site)
{
    int error = path_resolve(given, site->peer_folder);
    if (error)
        return MESSAGE_FAIL(error, "cannot reach %s", given);
    if (path_within(site->peer_folder, site->mount.store) ||
        path_within(site->peer_folder, site->mount.point))
        return MESSAGE_REFUSE(-EINVAL, "--dir %s: give a folder outside the store and the mount",
                              given);
    return 0;
}

static int use_folder_beside_store(struct site *site)
{
    int error = path_copy(site->peer_folder, site->mount.store);
    if (error)
        return error;
    path_to_parent(site->peer_folder);
    struct stat store;
    struct stat parent;
    if (stat(site->mount.store, &store) < 0 || stat(site->peer_folder, &parent) < 0 ||
        store.st_dev != parent.st_dev)
        return MESSAGE_REFUSE(-EXDEV,
                              "found no folder beside the store %s that is on its disk; "
                              "name one with --dir",
                              site->mount.store);
    return 0;
}

static int find_site(const struct settings *settings, struct site *site)
{
    int error = mounts_find_live(settings->point, &site->mount);
    if (!error && members_explain_replica(site->mount.point))
        error = -EROFS;
    if (error || settings->peers.count == (settings->etcd != NULL))
        return error;
    return settings->peer_folder ? use_given_folder(settings->peer_folder, site)
                                 : use_folder_beside_store(site);
}

static int bench_main(int argc, char **argv)
{
    struct settings settings;
    if (settings_parse(argc, argv, &settings))
        return command_usage(&bench_command);
    struct site site = {.settings = &settings};
    if (find_site(&settings, &site) ||
        (settings.workload->fit && settings.workload->fit(&settings)))
        return STATUS_FAILURE;
    interrupt_defer();
    int error = suite_run(&settings, &site);
    interrupt_obey();
    if (error)
        members_explain_replica(site.mount.point);
    return command_status(error);
}

const struct command bench_command = {
    .name = "bench",
    .arguments = "MNT WORKLOAD [OPTIONS]",
    .summary = "Run a benchmark through the mount",
    .help =
        "Makes its own tables, and removes them afterwards. The WORKLOAD is:\n"
        "\n"
        "  micro             ten uniform accesses to 232-byte records in each transaction\n"
        "  uniform           uniform reads and writes in one table\n"
        "  queue             each client takes the head of its queue, and adds to the tail\n"
        "  counter           all clients add to one record\n"
        "  open              opens, reads and closes a record's file\n"
        "  smallbank         six banking transactions in both engines; checks the total\n"
        "  ycsb              YCSB's workloads A to F, on 1000-byte records\n"
        "  tpcc              five order-entry transactions; derived from TPC-C, and not audited\n"
        "  tpcc-hybrid       the same and a long read-mostly one; prints how often that commits\n"
        "\n"
        "  --clients LIST    concurrent clients (default 16)\n"
        "  --seconds N       the length of each measurement (default 3)\n"
        "  --rounds N        let the systems take N turns; print medians and their spread\n"
        "  --against LIST    run the same work on sqlite, postgres, rocksdb or lmdb, and print\n"
        "                    the ratio; ceiling: measure an empty FUSE daemon and the bare disk\n"
        "  --dir FOLDER      where their files go (default: beside the store)\n"
        "  --seed N          for the data and the accesses (default 1)\n"
        "  --json            print JSON instead of a table\n"
        "  --interval N      add to the JSON a timeline, with a sample every N seconds\n"
        "  --steer           measure from a line 'start VARIANT' on standard input to 'stop'\n"
        "  --keep            leave the tables\n"
        "  --records N       micro: in both engines together; others: in each table\n"
        "                    (default 100000; open: 100); queue: in each queue (default 100)\n"
        "  --engine LIST     uniform, queue, counter, open, ycsb: hot, bulk (default: both)\n"
        "\n"
        "For micro and uniform:\n"
        "  --mode LIST       batch: one write to .batch for each transaction (the default);\n"
        "                    files: a view for each\n"
        "For micro:\n"
        "  --mix LIST        read-only, read-write (8 reads, 2 writes; the default), write-only\n"
        "  --bulk LIST       percent of accesses in the bulk engine, in tens (default 50)\n"
        "  --storage N       make the bulk table N times the mount's pool\n"
        "  --etcd URL        also write two records at a time to that etcd directly, and print\n"
        "                    the ratio\n"
        "For smallbank and ycsb: --mode, as above. For ycsb:\n"
        "  --mix LIST        a, b, c, d, e, f (default: each in turn)\n"
        "  --distribution LIST\n"
        "                    of the keys: uniform, zipfian (the default)\n"
        "For open:\n"
        "  --place LIST      outside, view (default: each in turn)\n"
        "For uniform:\n"
        "  --accesses LIST   in each transaction (default 1)\n"
        "  --writes N        percent of accesses that write (default 5)\n"
        "For tpcc, whose peers are sqlite and postgres, and tpcc-hybrid, which has none:\n"
        "  --mode LIST       call: Lua procedures (the default); batch, files: the client's logic\n"
        "  --warehouses N    from 1 to 1000 (default 4)\n"
        "  --shrink N        divide the customers, orders and items by N, up to 250 (default 1)\n"
        "  --placement WORD  of the tables: all-hot (the default), all-bulk, new-order, payment,\n"
        "                    archive\n"
        "  --rehearse N      first run N transactions alone, and print a hash of their answers\n"
        "For the long transaction of tpcc-hybrid:\n"
        "  --isolation LIST  serializable, snapshot, read-committed (default: each in turn)\n"
        "  --footprint LIST  percent of the suppliers that it reads (default 10)\n"
        "\n"
        "A LIST has commas, and every combination is measured. A LIST of words may be 'all', and\n"
        "so may --bulk, where that is 0,30,50,80,100.\n",
    .main = bench_main,
};
