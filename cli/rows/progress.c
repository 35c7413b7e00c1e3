#include "cli/rows/progress.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "base/clock.h"
#include "cli/message.h"

#define INTERVAL (100 * MILLISECOND)

void progress_init(struct progress *progress)
{
    *progress = (struct progress){.wanted = isatty(STDERR_FILENO)};
}

void progress_start(struct progress *progress, const char *activity, uint64_t total)
{
    *progress = (struct progress){progress->wanted, activity, total, 0, 0};
}

void progress_step(struct progress *progress, uint64_t done)
{
    progress->rows++;
    if (!progress->wanted || clock_steady() < progress->next_time)
        return;
    progress->next_time = clock_steady() + INTERVAL;
    if (progress->total)
        message_status("%s row %" PRIu64 " (%" PRIu64 "%%)", progress->activity, progress->rows,
                       min_u64(100 * done / progress->total, 100));
    else
        message_status("%s row %" PRIu64, progress->activity, progress->rows);
}

void progress_wait(struct progress *progress, const char *activity)
{
    if (progress->wanted)
        message_status("%s", activity);
}

void progress_end(struct progress *progress)
{
    progress_wait(progress, "");
}
