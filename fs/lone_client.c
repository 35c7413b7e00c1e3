#include "fs/lone_client.h"

#include <poll.h>

#include "base/clock.h"

enum {
    STREAK_NEEDED = 4,
    MISSES_MAX = 8,
};

#define PATIENCE (50 * MICROSECOND)

void lone_client_note(struct lone_client *client, uint32_t thread)
{
    if (thread && thread != client->thread) {
        atomic_store_explicit(&client->thread, thread, memory_order_relaxed);
        atomic_store_explicit(&client->streak, 0, memory_order_relaxed);
    } else if (thread && !lone_client_is_present(client)) {
        client->streak++;
    }
}

bool lone_client_is_present(const struct lone_client *client)
{
    return client->streak >= (uint32_t)STREAK_NEEDED << client->misses;
}

void lone_client_await(struct lone_client *client, int device, const _Atomic size_t *held_replies)
{
    struct pollfd request = {.fd = device, .events = POLLIN};
    uint64_t deadline = clock_steady() + PATIENCE;
    bool has_spun = false;
    for (; *held_replies == 0 && poll(&request, 1, 0) == 0; has_spun = true) {
        if (clock_steady() > deadline) {
            client->streak = 0;
            client->misses = min_u64(client->misses + 1, MISSES_MAX);
            return;
        }
    }
    if (has_spun)
        client->misses = 0;
}
