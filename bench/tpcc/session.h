/* A client's transaction on named records, through `.batch` or through a view. Accesses may be put
 * off until session_wait() or session_finish(), which give the first error of any. */
#pragma once

#include "bench/mount_tables.h"
#include "bench/tpcc/layout.h"

enum {
    RECORD_NAME_SIZE = 48,
    RECORD_BYTES_MAX = 1024,
    MOST_PENDING = 512, /* accesses between two waits */
    SESSION_RECORDS = RECENT_ORDERS * (MOST_ORDER_LINES + 1),
};

struct record_name {
    enum tpcc_table table;
    char text[RECORD_NAME_SIZE];
};

struct record {
    struct record_name name;
    struct layout layout;
    bool is_optional; /* otherwise its absence is an error */
    bool found;
    size_t size;
    uint8_t bytes[RECORD_BYTES_MAX];
    struct row row; /* the start of the bytes, by the layout */
};

/* The first member of each mode's own struct. */
struct session {
    struct connection connection;
    const struct session_calls *calls;
    const struct mount_tables *tables;
    int error;
    struct buffer value;                    /* for session_put_value() */
    struct record records[SESSION_RECORDS]; /* for the transactions to read into */
};

/* A mode's part. It passes each record that it was asked for to session_deliver(). */
struct session_calls {
    int (*begin)(struct session *session, const char *word);
    int (*get)(struct session *session, struct record *record);
    int (*first)(struct session *session, struct record *record);
    int (*put)(struct session *session, const struct record_name *name, struct slice value);
    int (*del)(struct session *session, const struct record_name *name);
    int (*wait)(struct session *session);
    int (*commit)(struct session *session);
    void (*abort)(struct session *session);
};

static inline struct session *session_of(struct connection *connection)
{
    return CONTAINER_OF(connection, struct session, connection);
}

PRINTF_LIKE(2, 3) struct record_name record_name(enum tpcc_table table, const char *format, ...);

static inline struct decoder record_decoder(const struct record *record)
{
    return (struct decoder){.rest = slice_of(record->bytes, record->size)};
}

/* `word` is one for `.ctl`, or NULL. */
void session_begin(struct session *session, const char *word);

void session_get(struct session *session, struct record *record, struct layout layout,
                 struct record_name name);
void session_get_optional(struct session *session, struct record *record, struct layout layout,
                          struct record_name name);
/* The record's bytes become the first name in the folder, if there is one. */
void session_first(struct session *session, struct record *record, struct record_name folder);

/* Stores `session->value`, and empties that. */
void session_put_value(struct session *session, struct record_name name);
void session_put(struct session *session, struct record_name name, struct layout layout,
                 const int64_t *numbers, const struct slice *texts);
/* Stores the row of a record that was read. */
void session_put_back(struct session *session, const struct record *record);
void session_del(struct session *session, struct record_name name);

MUST_CHECK int session_wait(struct session *session);
/* Commits, or aborts if `error` is not 0 or an access has failed. */
MUST_CHECK int session_finish(struct session *session, int error);

/* For the modes. `bytes` is NULL if the record is missing. */
MUST_CHECK int session_deliver(struct session *session, struct record *record,
                               const struct slice *bytes);
/* Explains that a record has the wrong contents, and returns -EBADMSG. */
int session_blame(struct session *session, const struct record_name *name, const char *fault);
