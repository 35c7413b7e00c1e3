/* What the user asked the benchmark to do. */
#pragma once

#include "bench/driver.h"

enum {
    MOST_CHOICES = 16,
    MOST_CLIENTS = 1000,
    MOST_ACCESSES = 100,
    MOST_ROUNDS = 100,
    MOST_OWN_OPTIONS = 8,
};

/* The values of an option that takes a list, in the order given and without repeats. */
struct choices {
    unsigned items[MOST_CHOICES];
    size_t count;
};

struct settings {
    const char *point;
    const struct workload *workload;
    struct choices clients;
    struct choices modes; /* for settings_mode() */
    struct choices peers; /* for settings_peer() */
    const char *peer_folder;
    const char
        *etcd; /* the URL of one to write to directly, which is then the last peer; or NULL */
    uint64_t duration; /* of one measurement, in nanoseconds */
    uint64_t interval; /* of the timeline; 0 for none */
    uint64_t rounds;
    uint64_t records;
    uint64_t seed;
    bool json;
    bool steered;
    bool keeps_tables;

    struct choices mixes; /* indexes into micro_mixes */
    struct choices bulk_percents;
    struct choices engines; /* 1 for hot, 0 for bulk */
    struct choices accesses;
    uint64_t write_percent;
    uint64_t bulk_records; /* those of `records` that `micro` has in the bulk engine */
    struct choices own[MOST_OWN_OPTIONS]; /* for the workload's `own_options` */
};

/* Reads the command line. Prints what is wrong. */
MUST_CHECK int settings_parse(int argc, char **argv, struct settings *settings);

/* The chosen modes and peers, from 0. */
const struct driver *settings_mode(const struct settings *settings, size_t index);
const struct system *settings_peer(const struct settings *settings, size_t index);

bool settings_is_chosen(const struct choices *choices, unsigned item);
