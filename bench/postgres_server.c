/* PostgreSQL refuses to run as root, so root's benchmark hands the folder to another user. That one
 * may be unable to walk the path to it, which may also be too long for a socket's address. So both
 * sides name the folder by a descriptor: /proc/self/fd/N. */
#include "bench/postgres_server.h"

#include <fcntl.h>
#include <glob.h>
#include <grp.h>
#include <inttypes.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "cli/interrupt.h"
#include "cli/message.h"

#define CHILD_FOLDER "/proc/self/fd/3"
#define USER "bench"
#define LONGEST_START (120 * SECOND)
enum {
    CHILD_FOLDER_FD = 3,
    SPARE_CONNECTIONS = 20, /* for sessions that have been closed, and are still ending */
    POLL_MICROSECONDS = 10 * 1000,
    LOG_TAIL = 600,
};

static const char *const function_names[] = {LIBPQ_FUNCTIONS(PEER_NAME)};
static const struct peer_library library = {
    {"libpq.so.5"}, "libpq5", function_names, COUNT_OF(function_names)};

/* What the server's programs are started with. */
struct launch {
    char programs[PATH_MAX];
    bool changes_user;
    uid_t user;
    gid_t group;
    int log;
};

static bool has_programs(const char *folder)
{
    char path[PATH_MAX];
    return folder[0] == '/' && !path_join(path, folder, "initdb") && access(path, X_OK) == 0 &&
           !path_join(path, folder, "postgres") && access(path, X_OK) == 0;
}

/* Those on the PATH, or else the newest of Debian's, which are not on it. */
static int find_programs(char programs[PATH_MAX])
{
    for (const char *at = getenv("PATH"); at && *at; at += *at == ':') {
        int length = (int)strcspn(at, ":");
        if (snprintf(programs, PATH_MAX, "%.*s", length, at) < PATH_MAX && has_programs(programs))
            return 0;
        at += length;
    }
    programs[0] = '\0';
    glob_t found = {0};
    glob("/usr/lib/postgresql/*/bin", 0, NULL, &found);
    for (size_t i = 0; i < found.gl_pathc; i++) {
        if (has_programs(found.gl_pathv[i]) && strverscmp(found.gl_pathv[i], programs) > 0)
            snprintf(programs, PATH_MAX, "%s", found.gl_pathv[i]);
    }
    globfree(&found);
    if (programs[0])
        return 0;
    return MESSAGE_REFUSE(-ENOENT, "found no initdb and postgres on the PATH or under "
                                   "/usr/lib/postgresql. On Debian: apt-get install postgresql");
}

static int choose_user(struct launch *launch)
{
    if (geteuid() != 0)
        return 0;
    const struct passwd *account = getpwnam("postgres");
    if (!account)
        account = getpwnam("nobody");
    if (!account)
        return MESSAGE_REFUSE(-ENOENT, "PostgreSQL does not run as root, and there is no user "
                                       "'postgres' or 'nobody'; run the benchmark as another user");
    launch->changes_user = true;
    launch->user = account->pw_uid;
    launch->group = account->pw_gid;
    return 0;
}

/* PGHOSTADDR, PGSERVICE or PGOPTIONS would lead libpq to another server, or change its settings. */
static void forget_user_settings(void)
{
    for (size_t i = 0; environ[i];) {
        char name[64];
        const char *entry = environ[i];
        snprintf(name, sizeof name, "%.*s", (int)strcspn(entry, "="), entry);
        if (strncmp(name, "PG", 2) == 0)
            unsetenv(name);
        i += environ[i] == entry;
    }
}

/* Its own session keeps the terminal's signals from it, so that it outlasts the clients. A change
 * of user would clear the signal for the parent's death, so that is set last. */
static bool prepare_child(const struct postgres_server *server, const struct launch *launch,
                          pid_t parent)
{
    sigset_t none;
    sigemptyset(&none);
    int folder = fcntl(server->folder_fd, F_DUPFD, CHILD_FOLDER_FD + 1);
    if (folder < 0 || dup2(launch->log, STDOUT_FILENO) < 0 ||
        dup2(launch->log, STDERR_FILENO) < 0 || dup2(open("/dev/null", O_RDONLY), 0) < 0 ||
        dup2(folder, CHILD_FOLDER_FD) < 0 || setsid() < 0 || chdir("/") < 0)
        return false;
    closefrom(CHILD_FOLDER_FD + 1);
    if (launch->changes_user &&
        (setgroups(0, NULL) < 0 || setgid(launch->group) < 0 || setuid(launch->user) < 0))
        return false;
    return signal(SIGQUIT, SIG_DFL) != SIG_ERR && sigprocmask(SIG_SETMASK, &none, NULL) == 0 &&
           prctl(PR_SET_PDEATHSIG, SIGQUIT) == 0 && getppid() == parent;
}

static int spawn(struct postgres_server *server, const struct launch *launch, const char **words)
{
    char program[PATH_MAX];
    int error = path_join(program, launch->programs, words[0]);
    if (error)
        return MESSAGE_FAIL(error, "cannot start %s", words[0]);
    words[0] = program;
    pid_t parent = getpid();
    pid_t pid = fork();
    if (pid == 0) {
        if (prepare_child(server, launch, parent))
            execve(program, (char **)words, (char *[]){"LC_ALL=C", "PATH=/usr/bin:/bin", NULL});
        perror(program);
        _exit(1);
    }
    words[0] = NULL;
    if (pid < 0)
        return MESSAGE_FAIL(last_error(), "cannot start %s", program);
    server->pid = pid;
    return 0;
}

/* Whether the child has ended, which it waits for if asked to. */
static bool reap(struct postgres_server *server, bool waits, int *status)
{
    pid_t pid;
    do {
        pid = waitpid(server->pid, status, waits ? 0 : WNOHANG);
    } while (pid < 0 && errno == EINTR);
    if (pid != 0)
        server->pid = 0;
    return pid != 0;
}

static int blame_log(const struct launch *launch, const char *what)
{
    char tail[LOG_TAIL];
    off_t size = lseek(launch->log, 0, SEEK_END);
    ssize_t length = pread(launch->log, tail, LOG_TAIL, size > LOG_TAIL ? size - LOG_TAIL : 0);
    for (ssize_t i = 0; i < length; i++)
        tail[i] = (char)(tail[i] == '\n' ? ' ' : tail[i]);
    return MESSAGE_REFUSE(-EIO, "PostgreSQL %s: %.*s", what, length > 0 ? (int)length : 0, tail);
}

static int make_cluster(struct postgres_server *server, const struct launch *launch)
{
    const char *words[] = {
        "initdb",      "--pgdata=" CHILD_FOLDER "/data", "--auth=trust", "--username=" USER,
        "--no-locale", "--encoding=SQL_ASCII",           "--no-sync",    NULL};
    int error = spawn(server, launch, words);
    if (error)
        return error;
    int status = 0;
    reap(server, true, &status);
    return status == 0 ? 0 : blame_log(launch, "cannot make a cluster");
}

static const char *const keywords[] = {"host", "user", "dbname", NULL};

struct address {
    char host[32];
    const char *values[COUNT_OF(keywords)];
};

static const char *const *address_of(const struct postgres_server *server, struct address *address)
{
    *address = (struct address){.values = {address->host, USER, "postgres"}};
    snprintf(address->host, sizeof address->host, "/proc/self/fd/%d", server->folder_fd);
    return address->values;
}

static int await_answer(struct postgres_server *server, const struct launch *launch)
{
    uint64_t deadline = clock_steady() + LONGEST_START;
    struct address address;
    while (server->pq.PQpingParams(keywords, address_of(server, &address), 0) != PQPING_OK) {
        if (interrupt_pending())
            return -EINTR;
        if (reap(server, false, NULL) || clock_steady() > deadline)
            return blame_log(launch, "does not start");
        usleep(POLL_MICROSECONDS);
    }
    return 0;
}

/* docs/workloads.md gives the reason for each setting. */
static int run_server(struct postgres_server *server, const struct launch *launch,
                      const struct site *site)
{
    char connections[64];
    char buffers[64];
    snprintf(connections, sizeof connections, "--max_connections=%u",
             2 * peer_most_clients(site) + SPARE_CONNECTIONS);
    snprintf(buffers, sizeof buffers, "--shared_buffers=%" PRIu64 "MB", peer_cache_size() / MIB);
    const char *words[] = {
        "postgres",
        ("-D" CHILD_FOLDER "/data"),
        "--listen_addresses=",
        ("--unix_socket_directories=" CHILD_FOLDER),
        "--fsync=on",
        "--synchronous_commit=on",
        "--default_transaction_isolation=serializable",
        connections,
        buffers,
        "--wal_level=minimal",
        "--max_wal_senders=0",
        "--max_wal_size=8GB",
        "--checkpoint_timeout=30min",
        "--deadlock_timeout=20ms",
        "--random_page_cost=1.1",
        "--jit=off",
        "--log_min_messages=fatal",
        "--log_min_error_statement=panic",
        NULL,
    };
    int error = spawn(server, launch, words);
    return error ? error : await_answer(server, launch);
}

static int start_in_folder(struct postgres_server *server, struct launch *launch,
                           const struct site *site)
{
    server->folder_fd = open(server->folder, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (server->folder_fd < 0)
        return MESSAGE_FAIL(last_error(), "cannot open %s", server->folder);
    launch->log =
        openat(server->folder_fd, "log", O_RDWR | O_CREAT | O_EXCL | O_APPEND | O_CLOEXEC, 0600);
    if (launch->log < 0)
        return MESSAGE_FAIL(last_error(), "cannot make a log in %s", server->folder);
    int error = 0;
    if (launch->changes_user && fchown(server->folder_fd, launch->user, launch->group) < 0)
        error = MESSAGE_FAIL(last_error(), "cannot give %s to PostgreSQL's user", server->folder);
    if (!error)
        error = make_cluster(server, launch);
    if (!error)
        error = run_server(server, launch, site);
    close(launch->log);
    return error;
}

int postgres_server_start(struct postgres_server *server, const struct site *site)
{
    *server = (struct postgres_server){.folder_fd = -1};
    struct launch launch = {0};
    forget_user_settings();
    /* If whoever started the benchmark ignores it, a child's status would be lost. */
    signal(SIGCHLD, SIG_DFL);
    int error = peer_load(&library, &server->pq);
    if (!error)
        error = find_programs(launch.programs);
    if (!error)
        error = choose_user(&launch);
    if (!error)
        error = peer_make_folder(site, "PostgreSQL", server->folder);
    if (error)
        return error;
    error = start_in_folder(server, &launch, site);
    int left = error ? postgres_server_stop(server) : 0;
    return left ? left : error;
}

/* SIGQUIT is the immediate shutdown: no checkpoint, but the server does wait for its children. */
int postgres_server_stop(struct postgres_server *server)
{
    if (server->pid && kill(server->pid, SIGQUIT) == 0)
        reap(server, true, NULL);
    if (server->folder_fd >= 0)
        close(server->folder_fd);
    return peer_remove_folder(server->folder);
}

int postgres_server_connect(const struct postgres_server *server, PGconn **session)
{
    struct address address;
    *session = server->pq.PQconnectdbParams(keywords, address_of(server, &address), 0);
    if (server->pq.PQstatus(*session) == CONNECTION_OK)
        return 0;
    const char *reason = server->pq.PQerrorMessage(*session);
    message_print("PostgreSQL: %.*s", (int)strcspn(reason, "\n"), reason);
    server->pq.PQfinish(*session);
    *session = NULL;
    return -ECONNREFUSED;
}

static int error_of(const char *state)
{
    static const struct {
        const char *state;
        int error;
    } known[] = {{"40001", -EBUSY},
                 {"40P01", -EBUSY},
                 {"P0001", -ECANCELED},
                 {"53100", -ENOSPC},
                 {"53200", -ENOMEM}};
    for (size_t i = 0; state && i < COUNT_OF(known); i++) {
        if (strcmp(state, known[i].state) == 0)
            return known[i].error;
    }
    return -EIO;
}

int postgres_server_judge(const struct postgres_server *server, const PGconn *session,
                          const PGresult *result, struct connection *connection)
{
    const struct libpq *pq = &server->pq;
    ExecStatusType status = pq->PQresultStatus(result);
    if (status == PGRES_COMMAND_OK || status == PGRES_TUPLES_OK || status == PGRES_COPY_IN)
        return 0;
    const char *reason = pq->PQresultErrorField(result, PG_DIAG_MESSAGE_PRIMARY);
    if (!reason)
        reason = pq->PQerrorMessage(session);
    return driver_fail(connection, error_of(pq->PQresultErrorField(result, PG_DIAG_SQLSTATE)),
                       "PostgreSQL: %.*s", (int)strcspn(reason, "\n"), reason);
}

int postgres_server_execute(const struct postgres_server *server, const char *sql)
{
    PGconn *session;
    int error = postgres_server_connect(server, &session);
    if (error)
        return error;
    struct connection connection = {0};
    PGresult *result = server->pq.PQexec(session, sql);
    error = postgres_server_judge(server, session, result, &connection);
    server->pq.PQclear(result);
    server->pq.PQfinish(session);
    return error ? MESSAGE_REFUSE(error, "%s", connection.problem) : 0;
}

int postgres_server_settle(const struct postgres_server *server)
{
    int error = postgres_server_execute(server, "VACUUM ANALYZE");
    return error ? error : postgres_server_execute(server, "CHECKPOINT");
}
