/* A PostgreSQL of the benchmark's own, with libpq to reach it. It has no TCP port, and its socket
 * is in its private folder. It ends with the thread that started it, however that ends.
 *
 * Built only if HAVE_LIBPQ. */
#pragma once

#include <libpq-fe.h>
#include <sys/types.h>

#include "bench/peer.h"

#define LIBPQ_FUNCTIONS(F) \
    F(PQclear)             \
    F(PQconnectdbParams)   \
    F(PQenterPipelineMode) \
    F(PQerrorMessage)      \
    F(PQexec)              \
    F(PQexecParams)        \
    F(PQexecPrepared)      \
    F(PQfinish)            \
    F(PQgetResult)         \
    F(PQgetisnull)         \
    F(PQgetlength)         \
    F(PQgetvalue)          \
    F(PQnfields)           \
    F(PQntuples)           \
    F(PQpingParams)        \
    F(PQpipelineSync)      \
    F(PQprepare)           \
    F(PQputCopyData)       \
    F(PQputCopyEnd)        \
    F(PQresultErrorField)  \
    F(PQresultStatus)      \
    F(PQsendQueryPrepared) \
    F(PQstatus)

struct libpq {
    LIBPQ_FUNCTIONS(PEER_POINTER)
};

struct postgres_server {
    struct libpq pq;
    char folder[PATH_MAX];
    int folder_fd;
    pid_t pid;
};

/* Makes an empty cluster, and returns when it answers. Commits are durable, and serializable by
 * default. Prints its failures, except -EINTR, which means interrupt_pending(); and then leaves
 * nothing. */
MUST_CHECK int postgres_server_start(struct postgres_server *server, const struct site *site);
/* Ends its processes and removes its folder. Prints its failures. */
MUST_CHECK int postgres_server_stop(struct postgres_server *server);

/* Updates the planner's statistics, and writes out what loading left. Prints its failures. */
MUST_CHECK int postgres_server_settle(const struct postgres_server *server);

/* The caller ends the session with PQfinish(). Prints why it fails. */
MUST_CHECK int postgres_server_connect(const struct postgres_server *server, PGconn **session);

/* Returns 0 if `result`, which may be NULL, is a success. Otherwise sets the connection's
 * `problem`, and returns -EBUSY for a conflict or a deadlock, -ECANCELED for a RAISE EXCEPTION, or
 * another error. The caller still clears the result. */
MUST_CHECK int postgres_server_judge(const struct postgres_server *server, const PGconn *session,
                                     const PGresult *result, struct connection *connection);

/* Runs statements in a session of their own. Prints its failures. */
MUST_CHECK int postgres_server_execute(const struct postgres_server *server, const char *sql);
