/* A `.batch` handle on the sample store: once with the input in one write, and once cut into pieces
 * at points that its first byte chooses. If no line fails, the replies must be the same. Either way
 * the store must be sound afterwards. */
#include <stdlib.h>

#include "base/random.h"
#include "check/overlay.h"
#include "fs/batch/batch.h"
#include "tests/fuzz/harness.h"

struct session {
    struct manager *manager;
    struct batch *batch;
    struct buffer replies;
    int error; /* the first */
};

static void settle(struct session *session, int error, size_t wanted)
{
    INVARIANT(error != -EIO && error != -EBUSY);
    session->error = session->error ? session->error : error;
    INVARIANT(pipeline_wait(&session->manager->pipeline, batch_anchor(session->batch)) == 0);
    batch_settle(session->batch, 0);
    buffer_append_slice(&session->replies, batch_read(session->batch, wanted));
}

/* `cuts` seeds the sizes of the writes and reads; 0 means one of each. */
static void converse(struct session *session, struct slice input, uint64_t cuts)
{
    uint64_t longest = cuts ? 1 + cuts % 64 : 0;
    while (input.size) {
        size_t size = longest ? min_u64(1 + random_below(&cuts, longest), input.size) : input.size;
        /* In memory of its own, so that the sanitizer sees a read beyond or after the write. */
        void *piece = malloc(size);
        INVARIANT(piece);
        memcpy(piece, input.data, size);
        int error = batch_write(session->batch, slice_of(piece, size), (struct interruption){0});
        free(piece);
        settle(session, error, longest ? random_below(&cuts, 8) : 0);
        input = slice_skip(input, size);
    }
    const char *reason;
    int error = batch_is_unfinished(session->batch)
                    ? batch_finish(session->batch, (struct interruption){0}, &reason)
                    : 0;
    settle(session, error, SIZE_MAX);
}

static struct session run(struct slice input, uint64_t cuts)
{
    struct io *io = harness_overlay(harness_sample());
    struct store *store = harness_open(io);
    struct session session = {.manager = store_manager(store)};
    struct quota quota = {0};
    struct caller root = {0};
    struct batch_options options = {session.manager, &root, &quota, .keeps_replies = true};
    INVARIANT(batch_open(&options, &session.batch) == 0);
    converse(&session, input, cuts);
    batch_close(session.batch);
    INVARIANT(quota.used == 0 && session.manager->uncommitted == 0);
    INVARIANT(!session.manager->gate.holder && session.manager->gate.inside == 0);
    bool wrote =
        session.manager->commits[1] || session.manager->commits[2] || session.manager->commits[3];
    store_abandon(store);
    if (wrote && cuts)
        harness_expect_sound(io);
    overlay_close(io);
    return session;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    /* A time-out would make the replies depend on the clock. */
    if (size == 0 || memmem(data, size, "timeout 1", 9))
        return 0;
    struct slice input = slice_of(data + 1, size - 1);
    struct session whole = run(input, 0), cut = run(input, 1 + data[0]);
    INVARIANT(whole.error || !cut.error);
    INVARIANT(whole.error || slice_equal(buffer_slice(&whole.replies), buffer_slice(&cut.replies)));
    buffer_free(&whole.replies);
    buffer_free(&cut.replies);
    return 0;
}
