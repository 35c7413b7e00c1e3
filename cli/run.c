/* tandemfs run: runs a command in a transaction, and again after a conflict. */
#include <stdlib.h>
#include <string.h>

#include "base/report.h"
#include "cli/child.h"
#include "cli/command.h"
#include "cli/interrupt.h"
#include "cli/members.h"
#include "cli/message.h"
#include "cli/mounts.h"
#include "cli/parse.h"
#include "cli/view.h"

enum {
    DEFAULT_RETRIES = 3
};

struct job {
    const char *isolation; /* NULL for the daemon's default */
    bool read_only;
    uint64_t retries;
    char **command;
    struct mount mount;
    struct input input;
};

/* How one run of the command ended. */
struct outcome {
    int status;
    bool conflict;
    char reason[PATH_MAX];
};

static int set_isolation(struct job *job, const char *level)
{
    static const char *const levels[] = {"serializable", "snapshot", "read-committed"};
    for (size_t i = 0; i < COUNT_OF(levels); i++) {
        if (strcasecmp(level, levels[i]) == 0) {
            job->isolation = levels[i];
            return 0;
        }
    }
    return MESSAGE_REFUSE(-EINVAL, "--isolation %s: give serializable, snapshot or read-committed",
                          level);
}

static int apply_option(struct job *job, int option, const char *value)
{
    if (option == 'i')
        return set_isolation(job, value);
    if (option == 'r')
        job->read_only = true;
    else if (parse_number(value, 0, UINT32_MAX, &job->retries))
        return MESSAGE_REFUSE(-EINVAL, "--retries %s: give a whole number, 0 or more", value);
    return 0;
}

static int read_arguments(int argc, char **argv, struct job *job)
{
    static const struct option options[] = {
        {"isolation", required_argument, NULL, 'i'},
        {"read-only", no_argument, NULL, 'r'},
        {"retries", required_argument, NULL, 'n'},
        {0},
    };
    int own = 1;
    while (own < argc && strcmp(argv[own], "--") != 0)
        own++;
    if (own + 1 >= argc)
        return MESSAGE_REFUSE(-EINVAL, "give the command to run after '--'");
    job->command = argv + own + 1;
    int option;
    while ((option = command_next_option(own, argv, ":", options)) > 0) {
        if (apply_option(job, option, optarg))
            return -EINVAL;
    }
    return option ? option : command_expect_operands(own, argv, 1);
}

/* For the words that wait behind an exclusive transaction, which can take long. A signal ends that
 * wait with -EINTR, before the word has had any effect. */
static int control_unless_interrupted(const struct view *view, const char *word)
{
    interrupt_allow();
    int error = interrupt_pending() ? -EINTR : view_control(view, word);
    interrupt_defer();
    return error;
}

static int prepare(const struct job *job, const struct view *view, bool exclusive)
{
    int error = view_control(view, "timeout 0");
    if (!error && job->isolation)
        error = view_control(view, job->isolation);
    if (!error && job->read_only)
        error = view_control(view, "read-only");
    if (!error && exclusive)
        error = control_unless_interrupted(view, "exclusive");
    if (!error && (setenv("TXN", view->path, 1) < 0 || setenv("PWD", view->path, 1) < 0))
        error = last_error();
    if (interrupt_pending())
        return -EINTR;
    return error ? MESSAGE_FAIL(error, "cannot set up the transaction %s", view->path) : 0;
}

static int explain_doubt(const struct job *job, const struct view *view)
{
    if (job->read_only)
        return MESSAGE_REFUSE(-ETIMEDOUT,
                              "%s has lost etcd or its lease: the command may have read a commit "
                              "that does not last",
                              job->mount.point);
    return MESSAGE_REFUSE(-ETIMEDOUT,
                          "the outcome of %s is unknown, since the mount has lost etcd or its "
                          "lease: either all of it is committed or none. The command was not run "
                          "again; look on the primary before you repeat it",
                          view->path);
}

static int commit(const struct job *job, const struct view *view, struct outcome *outcome)
{
    int error = control_unless_interrupted(view, "commit");
    if (!error || error == -EINTR)
        return error;
    if (error == -ENOENT)
        return MESSAGE_REFUSE(error, "cannot commit %s: something else has ended it", view->path);
    if (error == -ETIMEDOUT)
        return explain_doubt(job, view);
    view_reason(view, outcome->reason, sizeof outcome->reason);
    outcome->conflict = error == -EBUSY;
    if (!outcome->conflict)
        message_print("cannot commit %s: %s", view->path,
                      outcome->reason[0] ? outcome->reason : error_text(error));
    if (!job->read_only && (error == -EROFS || error == -ECANCELED))
        members_explain_replica(job->mount.point);
    return error;
}

/* The command has seen only errors such as EROFS or ENOENT, and cannot know what is behind them. */
static void explain_failed_command(const struct job *job, const struct view *view)
{
    char reason[PATH_MAX];
    view_reason(view, reason, sizeof reason);
    if (reason[0])
        message_print("%s has failed, and nothing was written: %s", view->path, reason);
    if (!job->read_only)
        members_explain_replica(job->mount.point);
}

/* Returns 0 only if it committed. */
static int run_in_view(struct job *job, const struct view *view, struct outcome *outcome)
{
    int error = child_run(job->command, view->path, &job->input, &outcome->status);
    if (error)
        return error;
    if (outcome->status == 0)
        return commit(job, view, outcome);
    if (!interrupt_pending())
        explain_failed_command(job, view);
    return -ECANCELED;
}

static int attempt(struct job *job, bool exclusive, struct outcome *outcome)
{
    *outcome = (struct outcome){0};
    struct view view;
    int error = view_begin(job->mount.point, &view);
    if (error)
        return MESSAGE_FAIL(error, "cannot begin a transaction in %s", job->mount.point);
    error = prepare(job, &view, exclusive);
    if (!error)
        error = run_in_view(job, &view, outcome);
    int left = error ? view_discard(&view) : 0;
    if (left)
        message_print_error(left, "cannot abort %s", view.path);
    return error;
}

/* A signal that comes too late to stop the commit is dropped: the status says what happened. */
static int run_until_settled(struct job *job)
{
    struct outcome outcome;
    for (uint64_t reruns = 0; reruns <= job->retries; reruns++) {
        if (attempt(job, reruns > 0 && reruns == job->retries, &outcome) == 0)
            return STATUS_SUCCESS;
        interrupt_obey();
        if (!outcome.conflict)
            return outcome.status ? outcome.status : STATUS_FAILURE;
    }
    message_print("conflict, and no retries left; nothing was written: %s", outcome.reason);
    return STATUS_CONFLICT;
}

static int run_main(int argc, char **argv)
{
    struct job job = {.retries = DEFAULT_RETRIES};
    if (read_arguments(argc, argv, &job))
        return command_usage(&run_command);
    if (mounts_find_live(argv[optind], &job.mount))
        return STATUS_FAILURE;
    interrupt_defer();
    input_init(&job.input, job.retries > 0 && !job.read_only);
    int status = run_until_settled(&job);
    input_free(&job.input);
    return status;
}

const struct command run_command = {
    .name = "run",
    .arguments = "[--isolation LEVEL] [--read-only] [--retries N] MNT -- COMMAND...",
    .summary = "Run a command in a transaction",
    .help = "Runs COMMAND, without a shell, with a new transaction as its working folder and in\n"
            "$TXN. Commits if it exits 0; otherwise aborts and passes its status on. A signal is\n"
            "passed on too, and aborts. The transaction has no time-out.\n"
            "\n"
            "  --isolation LEVEL  serializable (the default), snapshot or read-committed\n"
            "  --read-only        refuse writes; never conflicts\n"
            "  --retries N        reruns after a conflict (default 3). The last is exclusive: it\n"
            "                     holds other commits back. If none succeeds, the status is 75\n"
            "\n"
            "A rerun reads the same standard input again, unless that is a terminal or another\n"
            "device. Output and other effects outside the transaction happen once for each run.\n"
            "A COMMAND such as ./script is looked for in the caller's folder first; paths in its\n"
            "arguments are relative to the transaction.\n"
            "\n"
            "On a replica, COMMAND can only read. If a primary loses etcd during the commit, the\n"
            "outcome is unknown: the status is 1, and COMMAND is not run again.\n",
    .main = run_main,
};
