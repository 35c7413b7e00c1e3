#include "txn/pace.h"

#include <time.h>

enum {
    REST_FACTOR = 2, /* while others are at work, it rests this many times as long as it worked */
};

/* Waiting for each step to be durable keeps the logs' queues short. */
int pace_run(struct manager *manager, struct interruption interruption, int (*step)(void *context),
             void *context, const hot_time *anchor)
{
    for (uint64_t pins_seen = manager->pins_taken;;) {
        if (gate_is_interrupted(&manager->gate, interruption))
            return -EINTR;
        uint64_t started = clock_steady();
        int status = step(context);
        if (status <= 0)
            return status;
        uint64_t rest = min_u64(REST_FACTOR * (clock_steady() - started), 20 * MILLISECOND);
        int error = pipeline_wait(&manager->pipeline, *anchor);
        if (error)
            return error;
        bool others_at_work = manager->pins_taken > pins_seen + 1;
        pins_seen = manager->pins_taken;
        if (others_at_work && manager->pipeline.threaded)
            nanosleep(&(struct timespec){.tv_nsec = (long)rest}, NULL);
    }
}
