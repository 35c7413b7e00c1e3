/* The words of `.ctl`. Letter case, surrounding blanks and CR LF must make no difference. */
#include <ctype.h>

#include "fs/batch/words.h"
#include "tests/fuzz/harness.h"

static int parse(struct slice text, struct words *words)
{
    struct buffer reason = {0};
    int error = words_parse(text, words, &reason);
    INVARIANT(error ? error == -EINVAL && reason.size > 0 : reason.size == 0);
    INVARIANT(!error || !memchr(reason.data, '\n', reason.size));
    buffer_free(&reason);
    return error;
}

static bool mean_the_same(const struct words *a, const struct words *b)
{
    return a->sets_level == b->sets_level && a->level == b->level && a->read_only == b->read_only &&
           a->exclusive == b->exclusive && a->sets_timeout == b->sets_timeout &&
           a->timeout_seconds == b->timeout_seconds && a->ending == b->ending;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct buffer retyped = {0};
    for (size_t i = 0; i < size; i++) {
        if (data[i] == '\n')
            buffer_append_text(&retyped, " \r\n\t");
        else
            buffer_append_byte(&retyped, (uint8_t)toupper(data[i]));
    }
    buffer_append_text(&retyped, " \r\n");
    struct words words, same;
    int error = parse(slice_of(data, size), &words);
    INVARIANT(parse(buffer_slice(&retyped), &same) == error);
    INVARIANT(error || mean_the_same(&words, &same));
    buffer_free(&retyped);
    return 0;
}
