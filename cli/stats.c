/* tandemfs stats: prints a mount's counters. */
#include <stdio.h>

#include "cli/command.h"
#include "cli/counters.h"
#include "cli/message.h"
#include "cli/mounts.h"

static void print_lines(json_t *counters)
{
    for (void *at = json_object_iter(counters); at; at = json_object_iter_next(counters, at)) {
        const char *name = json_object_iter_key(at);
        const json_t *value = json_object_iter_value(at);
        if (json_is_integer(value))
            printf("%s %" JSON_INTEGER_FORMAT "\n", name, json_integer_value(value));
        else
            printf("%s %s\n", name, json_string_value(value));
    }
}

static int print_counters(const char *given, bool as_json)
{
    struct mount mount;
    int error = mounts_find_live(given, &mount);
    if (error)
        return error;
    json_t *counters;
    error = counters_read(mount.point, &counters);
    if (error)
        return MESSAGE_FAIL(error, "cannot read %s/.stats", mount.point);
    if (!as_json)
        print_lines(counters);
    else if (json_dumpf(counters, stdout, 0) < 0 || putchar('\n') == EOF)
        error = MESSAGE_FAIL(last_error(), "cannot write to standard output");
    json_decref(counters);
    return error;
}

static int stats_main(int argc, char **argv)
{
    static const struct option options[] = {{"json", no_argument, NULL, 'j'}, {0}};
    bool as_json = false;
    int option;
    while ((option = command_next_option(argc, argv, ":", options)) > 0)
        as_json = true;
    if (option || command_expect_operands(argc, argv, 1))
        return command_usage(&stats_command);
    return command_status(print_counters(argv[optind], as_json));
}

const struct command stats_command = {
    .name = "stats",
    .arguments = "MNT [--json]",
    .summary = "Print a mount's counters",
    .help = "Prints a name and a value on each line, as MNT/.stats does.\n"
            "\n"
            "  --json  print them as one JSON object, on one line\n",
    .main = stats_main,
};
