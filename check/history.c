#include "check/history.h"

#include "fs/tree/follower.h"

int history_verify(struct manager *manager, const struct check_options *options)
{
    struct follower *follower = NULL;
    struct buffer text = {0};
    int error = follower_open(manager, NULL, &follower);
    if (!error)
        error = follower_seek(follower, feed_oldest(manager->feed));
    for (bool goes_on = true; !error && goes_on; text.size = 0) {
        error = check_progress(options, "reading the change feed", 0, 0);
        if (!error)
            error = follower_read(follower, &text, MIB);
        goes_on = text.size > 0;
    }
    buffer_free(&text);
    follower_close(follower);
    return error;
}
