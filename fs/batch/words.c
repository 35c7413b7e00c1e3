#include "fs/batch/words.h"

#include "fs/batch/text.h"

static const char *const level_names[] = {
    [TXN_SERIALIZABLE] = "serializable",
    [TXN_SNAPSHOT] = "snapshot",
    [TXN_READ_COMMITTED] = "read-committed",
};

const char *words_level_name(enum txn_level level)
{
    return level_names[level];
}

static int refuse(struct buffer *reason, const char *complaint, struct slice word)
{
    buffer_append_text(reason, complaint);
    text_append_excerpt(reason, word);
    return -EINVAL;
}

static int take_timeout(struct slice *text, struct words *words, struct buffer *reason)
{
    struct slice word = text_take_word(text);
    int64_t seconds;
    if (text_parse_integer(word, &seconds) || seconds < 0 || seconds > UINT32_MAX)
        return refuse(reason, "timeout needs a whole number of seconds, not ", word);
    words->sets_timeout = true;
    words->timeout_seconds = (uint32_t)seconds;
    return 0;
}

static int take_word(struct slice *text, struct words *words, struct buffer *reason)
{
    struct slice word = text_take_word(text);
    if (words->ending)
        return refuse(reason, "the transaction would have ended before ", word);
    for (size_t level = 0; level < COUNT_OF(level_names); level++) {
        if (text_is(word, level_names[level])) {
            words->sets_level = true;
            words->level = level;
            return 0;
        }
    }
    if (text_is(word, "commit"))
        words->ending = ENDING_COMMIT;
    else if (text_is(word, "abort"))
        words->ending = ENDING_ABORT;
    else if (text_is(word, "read-only"))
        words->read_only = true;
    else if (text_is(word, "exclusive"))
        words->exclusive = true;
    else if (text_is(word, "timeout"))
        return take_timeout(text, words, reason);
    else
        return refuse(reason, "unknown word ", word);
    return 0;
}

int words_parse(struct slice text, struct words *words, struct buffer *reason)
{
    *words = (struct words){.level = TXN_SERIALIZABLE};
    int error = 0;
    for (text = text_trim(text); !error && text.size;)
        error = take_word(&text, words, reason);
    return error;
}
