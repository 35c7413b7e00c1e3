#include "bench/peer.h"

#include <dlfcn.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "bench/settings.h"
#include "cli/folders.h"
#include "cli/message.h"

int peer_make_folder(const struct site *site, const char *peer, char folder[PATH_MAX])
{
    int error = path_join(folder, site->peer_folder, "tandemfs-bench-XXXXXX");
    if (!error && !mkdtemp(folder))
        error = last_error();
    if (error)
        return MESSAGE_FAIL(error, "cannot make a folder for %s in %s (--dir names another)", peer,
                            site->peer_folder);
    return 0;
}

int peer_remove_folder(const char *folder)
{
    int error = folders_clear(folder);
    if (!error && rmdir(folder) < 0)
        error = last_error();
    return error ? MESSAGE_FAIL(error, "cannot remove %s", folder) : 0;
}

int peer_load(const struct peer_library *library, void *table)
{
    void *handle = NULL;
    for (const char *const *file = library->files; *file && !handle; file++)
        handle = dlopen(*file, RTLD_NOW | RTLD_LOCAL);
    if (!handle)
        return MESSAGE_REFUSE(-ENOENT, "cannot load %s (%s). On Debian: apt-get install %s",
                              library->files[0], dlerror(), library->package);
    for (size_t i = 0; i < library->function_count; i++) {
        void *function = dlsym(handle, library->functions[i]);
        if (!function)
            return MESSAGE_REFUSE(-ENOENT, "%s lacks %s. On Debian: apt-get install %s",
                                  library->files[0], library->functions[i], library->package);
        memcpy((char *)table + i * sizeof function, &function, sizeof function);
    }
    return 0;
}

int peer_refuse_unbuilt(const char *peer, const char *package)
{
    return MESSAGE_REFUSE(-ENOTSUP,
                          "this program was built without %s. On Debian: apt-get install %s, "
                          "then configure and build again",
                          peer, package);
}

unsigned peer_most_clients(const struct site *site)
{
    const struct choices *clients = &site->settings->clients;
    unsigned most = 1;
    for (size_t i = 0; i < clients->count; i++)
        most = (unsigned)max_u64(most, clients->items[i]);
    return most;
}

uint64_t peer_cache_size(void)
{
    uint64_t memory = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
    return min_u64(memory / 4, 2 * GIB);
}

int peer_first(struct connection *connection, size_t table, uint64_t from, uint64_t *key)
{
    *key = UINT64_MAX;
    return connection->driver->scan(connection, table, from,
                                    &(struct listing){.keys = key, .capacity = 1});
}

int peer_add(struct connection *connection, size_t table, uint64_t key, unsigned amount,
             uint64_t *sum)
{
    char text[32];
    struct fetch fetch = {.data = text, .capacity = sizeof text};
    *sum = 0;
    int error = connection->driver->get(connection, table, key, &fetch);
    if (!error && fetch.found)
        error = peer_parse_sum(slice_of(text, fetch.size), sum);
    if (error)
        return error;
    *sum += amount;
    int length = snprintf(text, sizeof text, "%" PRIu64 "\n", *sum);
    return connection->driver->put(connection, table, key, slice_of(text, length));
}

int peer_flush(UNUSED struct connection *connection)
{
    return 0;
}

int peer_parse_sum(struct slice record, uint64_t *sum)
{
    if (record.size == 0 || record.data[record.size - 1] != '\n')
        return -EBADMSG;
    return driver_parse_number(slice_of(record.data, record.size - 1), sum);
}
