#include "cli/command.h"

#include <stdio.h>
#include <string.h>

#include "cli/message.h"

int command_next_option(int argc, char **argv, const char *letters, const struct option *options)
{
    int option = getopt_long(argc, argv, letters, options, NULL);
    if (option == -1)
        return 0;
    if (option == ':')
        return MESSAGE_REFUSE(-EINVAL, "option '%s' needs a value", argv[optind - 1]);
    if (option != '?')
        return option;
    if (optopt && strncmp(argv[optind - 1], "--", 2) != 0)
        return MESSAGE_REFUSE(-EINVAL, "unknown option '-%c'", optopt);
    return MESSAGE_REFUSE(-EINVAL, "unknown option '%s'", argv[optind - 1]);
}

int command_expect_operands(int argc, char **argv, int count)
{
    if (argc - optind < count)
        return MESSAGE_REFUSE(-EINVAL, "an argument is missing");
    if (argc - optind > count)
        return MESSAGE_REFUSE(-EINVAL, "unexpected argument '%s'", argv[optind + count]);
    for (int i = optind; i < argc; i++) {
        if (!argv[i][0])
            return MESSAGE_REFUSE(-EINVAL, "an argument is empty");
    }
    return 0;
}

int command_usage(const struct command *command)
{
    fprintf(stderr, "Usage: tandemfs %s %s\nTry 'tandemfs %s --help'.\n", command->name,
            command->arguments, command->name);
    return STATUS_USAGE;
}
