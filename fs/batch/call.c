#include "fs/batch/call.h"

#include "base/quote.h"

struct host {
    const struct verb_context *context;
    uint64_t charged; /* against the memory that all clients share */
};

static int serve(void *argument, struct proc_request *request, struct buffer *reason)
{
    static const enum verb verbs[] = {
        [PROC_GET] = VERB_GET,   [PROC_PUT] = VERB_PUTN,    [PROC_DEL] = VERB_DEL,
        [PROC_SCAN] = VERB_SCAN, [PROC_RSCAN] = VERB_RSCAN,
    };
    struct verb_context context = *((struct host *)argument)->context;
    context.reply = request->answer;
    context.reply_max = request->answer_max;
    context.reason = reason;
    context.found = &request->found;
    struct line line = {
        .verb = verbs[request->verb],
        .path = request->path,
        .text = request->text,
        .number = request->verb == PROC_PUT ? (int64_t)request->text.size : request->limit,
    };
    txn_refresh(context.tree->txn);
    return verb_run(&context, &line);
}

static int charge(void *argument, uint64_t bytes)
{
    struct host *host = argument;
    int error = manager_charge(txn_manager(host->context->tree->txn), bytes);
    host->charged += error ? 0 : bytes;
    return error;
}

/* The source is read like any record: with the caller's rights, and as a part of the transaction.
 */
static int read_source(struct verb_context context, struct slice name, struct call_memory *memory)
{
    buffer_append_text(&memory->path, PROCS_TABLE "/");
    buffer_append_slice(&memory->path, name);
    if (buffer_status(&memory->path))
        return -ENOMEM;
    context.trail = NULL;
    struct proc_request request = {
        .verb = PROC_GET,
        .path = buffer_slice(&memory->path),
        .answer = &memory->source,
        .answer_max = PROC_SOURCE_MAX,
    };
    int error = serve(&(struct host){&context, 0}, &request, context.reason);
    if (error || request.found)
        return error;
    quote_append(context.reason, slice_of(name.data, min_u64(name.size, PATH_MAX)));
    buffer_append_text(context.reason, ": there is no such procedure; copy it to " PROCS_TABLE);
    return -ENOENT;
}

static int answer(const struct verb_context *context, struct slice result)
{
    if (context->reply->size + result.size > context->reply_max) {
        buffer_append_text(context->reason, VERB_REPLIES_FULL);
        return -E2BIG;
    }
    buffer_printf(context->reply, "ok %zu\n", result.size);
    buffer_append_slice(context->reply, result);
    return buffer_status(context->reply);
}

int call_run(const struct verb_context *context, const struct line *line, struct procs *procs,
             struct call_memory *memory, uint64_t *steps)
{
    struct host host = {context, 0};
    int error = line_split_arguments(line->text, &memory->arguments);
    if (!error)
        error = read_source(*context, line->path, memory);
    struct proc_call call = {
        .name = line->path,
        .source = buffer_slice(&memory->source),
        .arguments = buffer_slice(&memory->arguments),
        .host = &host,
        .serve = serve,
        .charge = charge,
        .result = &memory->result,
        .reason = context->reason,
    };
    if (!error)
        error = procs_call(procs, &call);
    if (!error && context->reply)
        error = answer(context, buffer_slice(&memory->result));
    if (host.charged)
        manager_refund(txn_manager(context->tree->txn), host.charged);
    *steps += call.steps;
    buffer_reset(&memory->path);
    buffer_reset(&memory->source);
    buffer_reset(&memory->arguments);
    buffer_reset(&memory->result);
    return error;
}

void call_memory_free(struct call_memory *memory)
{
    buffer_free(&memory->path);
    buffer_free(&memory->source);
    buffer_free(&memory->arguments);
    buffer_free(&memory->result);
}
