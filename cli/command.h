/* What a subcommand is, and what all of them share: exit statuses and reading arguments. */
#pragma once

#include <getopt.h>

#include "base/common.h"

enum exit_status {
    STATUS_SUCCESS = 0,
    STATUS_FAILURE = 1,
    STATUS_USAGE = 2,
    STATUS_CONFLICT = 75,
};

struct command {
    const char *name;
    const char *arguments; /* as they appear in the usage line */
    const char *summary;
    const char *help;
    /* `argv[0]` is the subcommand's name. Returns the exit status. */
    int (*main)(int argc, char **argv);
};

extern const struct command mount_command;
extern const struct command umount_command;
extern const struct command run_command;
extern const struct command import_command;
extern const struct command export_command;
extern const struct command watch_command;
extern const struct command stats_command;
extern const struct command backup_command;
extern const struct command check_command;
extern const struct command cluster_command;
extern const struct command bench_command;

/* As getopt_long(), with `letters` starting with a colon. Returns the option's value, 0 after the
 * last one, or -EINVAL after printing what is wrong. */
int command_next_option(int argc, char **argv, const char *letters, const struct option *options);

/* Checks that exactly `count` arguments follow the options. Prints what is wrong. */
MUST_CHECK int command_expect_operands(int argc, char **argv, int count);

/* Follows a message about wrong usage with the usage line. Returns STATUS_USAGE. */
int command_usage(const struct command *command);

static inline int command_status(int error)
{
    return error ? STATUS_FAILURE : STATUS_SUCCESS;
}
