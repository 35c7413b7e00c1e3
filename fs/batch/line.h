/* One line of `.batch`, taken apart. */
#pragma once

#include "base/spool.h"
#include "fs/batch/words.h"

enum verb {
    VERB_NONE, /* a blank line or a comment */
    VERB_UNKNOWN,
    VERB_BEGIN,
    VERB_COMMIT,
    VERB_ABORT,
    VERB_GET,
    VERB_PUT,
    VERB_PUTN,
    VERB_DEL,
    VERB_ADD,
    VERB_CHECK,
    VERB_ABSENT,
    VERB_MIN,
    VERB_SCAN,
    VERB_RSCAN,
    VERB_DUMP,
    VERB_MKDIR,
    VERB_SYMLINK,
    VERB_CALL,
};

struct line {
    enum verb verb;
    struct slice path; /* or NAME */
    struct slice text; /* TEXT without its newline, FROM, AFTER, TARGET, or all ARGs */
    int64_t number;    /* INTEGER, N or LIMIT */
    /* Where the N bytes of `putn` are. Without a spool they are `text`. */
    struct spool *spool;
    uint64_t spooled_at;
};

/* Memory that a parsed line may point into, until the next line. A zeroed struct is ready. */
struct line_parser {
    struct buffer path;
    struct buffer from;
    struct words words; /* those of `begin` */
};

/* `text` has no newline. Returns 0, or an error after appending the reason. The verb is set in any
 * case, and so is the N of `putn` if it can be made out, so that the stream stays in step. */
MUST_CHECK int line_parse(struct line_parser *parser, struct slice text, struct line *line,
                          struct buffer *reason);
void line_parser_free(struct line_parser *parser);
/* Appends each ARG of a `call` that was parsed: its size as a varint, and its bytes. */
MUST_CHECK int line_split_arguments(struct slice text, struct buffer *out);

/* A `call` may, but need not. */
static inline bool verb_writes(enum verb verb)
{
    return verb == VERB_PUT || verb == VERB_PUTN || verb == VERB_DEL || verb == VERB_ADD ||
           verb == VERB_MKDIR || verb == VERB_SYMLINK;
}
