/* Cuts the writes to a `.batch` handle into lines and `putn` bytes. */
#include <stdlib.h>

#include "fs/batch/batch_state.h"
#include "fs/batch/look_ahead.h"
#include "fs/batch/text.h"
#include "fs/tree/content.h"

int batch_open(const struct batch_options *options, struct batch **out)
{
    *out = calloc(1, sizeof **out);
    if (!*out)
        return -ENOMEM;
    (*out)->options = *options;
    script_init(&(*out)->script, options->manager);
    return 0;
}

void batch_close(struct batch *batch)
{
    batch_end_txn(batch, PHASE_IDLE);
    line_parser_free(&batch->parser);
    buffer_free(&batch->replies.bytes);
    manager_refund(batch->options.manager, batch->replies.charged);
    buffer_free(&batch->reason);
    buffer_free(&batch->partial);
    buffer_free(&batch->putn_path);
    call_memory_free(&batch->call_memory);
    script_free(&batch->script);
    free(batch);
}

static size_t unread(const struct batch *batch)
{
    return batch->replies.bytes.size - batch->replies.taken;
}

static void hand_over(struct batch *batch, const struct line *line, int error)
{
    if (!error && (unread(batch) > BATCH_REPLIES_MAX || replies_charge(batch))) {
        buffer_append_text(&batch->reason, "too many replies are not read yet");
        error = -E2BIG;
    }
    error = batch_take_line(batch, line, error);
    if (batch->phase != PHASE_OPEN || batch->replies.seen)
        script_clear(&batch->script);
    if (!batch->write_error)
        batch->write_error = error;
}

/* Fails the `putn` line at once. Its bytes are dropped as they come. */
static void refuse_putn(struct batch *batch, int error)
{
    batch->putn_dropped = true;
    hand_over(batch, &batch->putn, error);
}

static int keep_putn(struct batch *batch)
{
    buffer_reset(&batch->putn_path);
    buffer_append_slice(&batch->putn_path, batch->putn.path);
    batch->putn.path = buffer_slice(&batch->putn_path);
    int error = buffer_status(&batch->putn_path);
    return error ? error : script_add_line(&batch->script, &batch->putn);
}

static void start_putn(struct batch *batch, const struct line *line, int error)
{
    bool skipped = batch->phase == PHASE_SKIPPING || (batch->phase == PHASE_IDLE && batch->doomed);
    batch->putn = *line;
    batch->awaited = (uint64_t)line->number;
    batch->putn_dropped = false;
    batch->putn_lost = NULL;
    if (!error && batch->awaited > HOT_RECORD_MAX)
        error = batch_check_large(batch, line);
    if (!error && !skipped)
        error = keep_putn(batch);
    if (error || skipped)
        refuse_putn(batch, error);
}

static bool is_collecting(const struct batch *batch)
{
    return batch->awaited && !batch->putn_dropped && !batch->putn_lost;
}

static void take_payload(struct batch *batch, struct slice *bytes)
{
    struct slice part = slice_of(bytes->data, min_u64(bytes->size, batch->awaited));
    *bytes = slice_skip(*bytes, part.size);
    batch->awaited -= part.size;
    if (batch->putn_lost) {
        buffer_append_text(&batch->reason, batch->putn_lost);
        batch->putn_lost = NULL;
        refuse_putn(batch, -ECANCELED);
    }
    if (batch->putn_dropped)
        return;
    int error = script_add_bytes(&batch->script, part);
    if (error)
        refuse_putn(batch, error);
    else if (batch->awaited == 0)
        hand_over(batch, &batch->putn, 0);
}

static void take_line(struct batch *batch, struct slice text)
{
    struct line line;
    buffer_reset(&batch->reason);
    int error = line_parse(&batch->parser, text, &line, &batch->reason);
    if (line.verb == VERB_PUTN && line.number > 0)
        start_putn(batch, &line, error);
    else if (line.verb != VERB_NONE)
        hand_over(batch, &line, error);
    buffer_reset(&batch->partial);
}

/* Fails the line in progress at once. The rest of it is dropped as it comes. */
static void refuse_line(struct batch *batch, int error, const char *reason)
{
    batch->overlong = true;
    buffer_reset(&batch->partial);
    buffer_reset(&batch->reason);
    buffer_append_text(&batch->reason, reason);
    hand_over(batch, &(struct line){.verb = VERB_UNKNOWN}, error);
}

static void take_text(struct batch *batch, struct slice *bytes)
{
    const uint8_t *newline = memchr(bytes->data, '\n', bytes->size);
    struct slice text =
        slice_of(bytes->data, newline ? (size_t)(newline - bytes->data) : bytes->size);
    *bytes = slice_skip(*bytes, text.size + (newline != NULL));
    if (batch->partial.size == 0)
        batch->doomed = batch->write_error != 0;
    if (!batch->overlong && batch->partial.size + text.size > BATCH_LINE_MAX)
        refuse_line(batch, -E2BIG, "the line is longer than 1 MiB; use putn");
    if (!batch->overlong && (batch->partial.size || !newline)) {
        buffer_append_slice(&batch->partial, text);
        text = buffer_slice(&batch->partial);
        if (buffer_status(&batch->partial))
            refuse_line(batch, -ENOMEM, "");
    }
    if (batch->overlong)
        batch->overlong = !newline;
    else if (newline || text_is(text_trim(text), "commit"))
        take_line(batch, text);
}

static void start_call(struct batch *batch, struct interruption interruption)
{
    batch_expire(batch);
    replies_compact(batch);
    batch->interruption = interruption;
    batch->write_error = 0;
    batch->ticket.last_active = GATE_BUSY;
}

static int end_call(struct batch *batch)
{
    batch->ticket.last_active = clock_steady();
    if (batch->phase == PHASE_OPEN && !batch->counted) {
        batch->counted_at = batch->ticket.last_active;
        batch->counted = quota_take(batch->options.quota) == 0;
        if (!batch->counted)
            return batch_refuse_txn(batch, -EMFILE, "too many transactions are open");
    }
    return batch->write_error ? batch->write_error : buffer_status(&batch->replies.bytes);
}

int batch_write(struct batch *batch, struct slice bytes, struct interruption interruption)
{
    start_call(batch, interruption);
    /* Even the replies that say so take memory, so in the end nothing is taken at all. */
    if (unread(batch) > BATCH_REPLIES_MAX + BATCH_LINE_MAX ||
        buffer_status(&batch->replies.bytes)) {
        batch_abandon(batch);
        batch->refusing = true;
    }
    if (batch->refusing)
        return -E2BIG;
    struct engine *bulk = batch->options.manager->engines[ENGINE_BULK];
    while (bytes.size) {
        uint64_t misses = bulk->ops->misses();
        if (batch->awaited)
            take_payload(batch, &bytes);
        else
            take_text(batch, &bytes);
        bool waited = bulk->ops->misses() != misses;
        if (waited && batch->phase == PHASE_OPEN && !batch->awaited && bytes.size)
            look_ahead(&batch->tree, &batch->trail, bytes);
    }
    return end_call(batch);
}

hot_time batch_anchor(const struct batch *batch)
{
    return batch->anchor;
}

uint64_t batch_open_since(const struct batch *batch)
{
    return batch->phase == PHASE_OPEN ? batch->counted_at : 0;
}

bool batch_can_expire(const struct batch *batch)
{
    return batch->phase == PHASE_OPEN || is_collecting(batch);
}

bool batch_is_unfinished(const struct batch *batch)
{
    return batch->phase == PHASE_OPEN || batch->partial.size || batch->awaited;
}

int batch_finish(struct batch *batch, struct interruption interruption, const char **reason)
{
    start_call(batch, interruption);
    if (batch->partial.size)
        take_line(batch, buffer_slice(&batch->partial));
    *reason = batch->awaited ? "putn was cut short" : buffer_text(&batch->reason);
    return batch->awaited ? -EINVAL : batch->write_error;
}

void batch_abandon(struct batch *batch)
{
    batch_lose_txn(batch, "a signal killed its writer");
    buffer_reset(&batch->partial);
    script_clear(&batch->script);
    batch->awaited = 0;
    batch->overlong = false;
}

void batch_interrupt(struct batch *batch, const char *reason)
{
    batch_lose_txn(batch, reason);
    if (is_collecting(batch))
        batch->putn_lost = reason;
    script_clear(&batch->script);
}

void batch_expire(struct batch *batch)
{
    uint64_t seconds =
        batch->phase == PHASE_OPEN ? batch->words.timeout_seconds : batch->options.timeout_seconds;
    if (!batch_can_expire(batch) || !seconds ||
        clock_steady() <= batch->ticket.last_active + seconds * SECOND)
        return;
    if (is_collecting(batch))
        batch->putn_lost = "its bytes stopped coming for too long";
    batch_interrupt(batch, "the transaction was idle for too long, and has expired");
}
