/* The names of a simulated disk: those that are seen, and those that would outlast a power cut. */
#pragma once

#include "base/io.h"
#include "tests/unit/support/sim_file.h"

enum {
    SIM_NAMES_MAX = 2048,
};

/* A file or a folder. It lives for as long as a name, a change of names or a handle holds it. */
struct sim_node {
    struct sim_file file;
    bool is_folder;
    int holders;
};

struct sim_name {
    char path[IO_PATH_MAX];
    struct sim_node *node;
};

struct sim_name_table {
    size_t count;
    struct sim_name names[SIM_NAMES_MAX];
};

/* A creation has no `from`, and a removal no `to`. */
struct sim_name_change {
    char from[IO_PATH_MAX];
    char to[IO_PATH_MAX];
    struct sim_node *node;
};

struct sim_names {
    struct sim_name_table seen;
    struct sim_name_table durable;
    size_t unsynced_count;
    struct sim_name_change unsynced[SIM_NAMES_MAX];
};

void sim_node_release(struct sim_node *node);

/* Returns the last part of `path` if it lies directly in `folder`, or else NULL. */
const char *sim_name_within(const char *path, const char *folder);
struct sim_node *sim_names_find(struct sim_names *names, const char *path);
bool sim_names_have_folder_for(struct sim_names *names, const char *path);

struct sim_node *sim_names_create(struct sim_names *names, const char *path, bool is_folder);
/* An empty `to` removes. Returns 0 or -ENOENT. */
int sim_names_move(struct sim_names *names, const char *from, const char *to);
void sim_names_sync(struct sim_names *names, const char *folder);
/* Keeps each unsynced change, or not, whatever becomes of the others. */
void sim_names_tear(struct sim_names *names, uint64_t *random);
void sim_names_free(struct sim_names *names);
