/* A client's connection to SQLite. The first error of a transaction sticks: later statements then
 * do nothing and find no rows. */
#pragma once

#include <pthread.h>
#include <sqlite3.h>

#include "bench/tpcc/terminal.h"

enum {
    MOST_STATEMENTS = 40,
    SCREEN_SIZE = 8192,
};

struct link {
    struct connection connection;
    sqlite3 *handle;
    pthread_mutex_t *writer; /* held during a transaction that writes */
    int error;
    /* Each is prepared at its first use, and found again by the address of its text. */
    struct {
        const char *text;
        sqlite3_stmt *prepared;
    } statements[MOST_STATEMENTS];
    sqlite3_stmt *current;
    uint8_t screen[SCREEN_SIZE]; /* the texts that the transaction has read */
    size_t screen_used;
};

static inline struct link *link_of(struct connection *connection)
{
    return CONTAINER_OF(connection, struct link, connection);
}

/* The parameters of a statement are the numbers, and then the texts. */
struct parameters {
    const int64_t *numbers;
    size_t number_count;
    const struct slice *texts;
    size_t text_count;
};

#define NUMBERS(...) \
    .numbers = (int64_t[]){__VA_ARGS__}, .number_count = COUNT_OF(((int64_t[]){__VA_ARGS__}))
#define GIVEN(...) ((struct parameters){NUMBERS(__VA_ARGS__)})

/* The caller closes the link, also after a failure. */
MUST_CHECK int link_open(struct link *link, const char *file);
void link_close(struct link *link);

/* Starts a statement, and drops the rest of the last one. `text` must outlive the link. */
void link_start(struct link *link, const char *text, struct parameters parameters);
/* Sorts the columns of the next row into numbers and texts. Those last until the screen is reset.
 */
bool link_next(struct link *link, struct row *row);

/* A statement without rows, and one that must give a row. The row is zeros after an error. */
void link_execute(struct link *link, const char *text, struct parameters parameters);
struct row link_fetch(struct link *link, const char *text, struct parameters parameters);
/* Statements that run once. */
void link_script(struct link *link, const char *text);

void link_begin(struct link *link, bool read_only);
/* Commits if asked to and nothing has failed, and otherwise rolls back. Returns the first error. */
MUST_CHECK int link_finish(struct link *link, bool read_only, bool commits);

/* The five transactions. */
MUST_CHECK int link_run(struct connection *connection, const struct request *request,
                        struct reply *reply);
