/* Finds the subcommand and runs it. */
#include "config.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/message.h"

static const struct command *const commands[] = {
    &mount_command,  &umount_command,  &run_command,   &import_command,
    &export_command, &watch_command,   &stats_command, &backup_command,
    &check_command,  &cluster_command, &bench_command,
};

static const struct command *find_command(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (strcmp(commands[i]->name, name) == 0)
            return commands[i];
    }
    return NULL;
}

static void print_overview(FILE *stream)
{
    fputs("Usage: tandemfs COMMAND [ARGUMENT...]\n"
          "A transactional data store that mounts as a file system.\n\n",
          stream);
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        fprintf(stream, "  %-8s %s\n", commands[i]->name, commands[i]->summary);
    fputs("\n'tandemfs COMMAND --help' describes a command, 'cat MNT/.help' a mounted store.\n"
          "'tandemfs --version' prints the version.\n"
          "Exit status: 0 success, 1 failure, 2 wrong usage, 75 conflicts outlasted the retries.\n",
          stream);
}

static bool is_help(const char *argument)
{
    return strcmp(argument, "--help") == 0 || strcmp(argument, "-h") == 0;
}

static int run_subcommand(const struct command *command, int argc, char **argv)
{
    for (int i = 1; i < argc && strcmp(argv[i], "--") != 0; i++) {
        if (is_help(argv[i])) {
            printf("Usage: tandemfs %s %s\n%s.\n\n%s", command->name, command->arguments,
                   command->summary, command->help);
            return STATUS_SUCCESS;
        }
    }
    return command->main(argc, argv);
}

/* For mount(8) and fstab, mount.fuse3 runs `tandemfs STORE MNT -o OPTIONS`, always with `suid` or
 * `nosuid` among the options. That tells a STORE without a slash from a mistyped subcommand. */
static bool called_by_mount(int argc, char **argv)
{
    return argc == 5 && strcmp(argv[3], "-o") == 0 &&
           (strchr(argv[1], '/') || strstr(argv[4], "suid"));
}

static int dispatch(int argc, char **argv)
{
    if (argc < 2) {
        print_overview(stderr);
        return STATUS_USAGE;
    }
    if (is_help(argv[1])) {
        print_overview(stdout);
        return STATUS_SUCCESS;
    }
    if (strcmp(argv[1], "--version") == 0) {
        puts("tandemfs " PACKAGE_VERSION);
        return STATUS_SUCCESS;
    }
    const struct command *command = find_command(argv[1]);
    if (command)
        return run_subcommand(command, argc - 1, argv + 1);
    if (called_by_mount(argc, argv))
        return mount_command.main(argc, argv);
    message_print("unknown command '%s'; try 'tandemfs --help'", argv[1]);
    return STATUS_USAGE;
}

/* Otherwise a file of the store could become standard error, and receive messages. */
static int fill_standard_descriptors(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDONLY) < 0)
            return MESSAGE_FAIL(last_error(), "cannot open /dev/null");
    }
    return 0;
}

int main(int argc, char **argv)
{
    if (fill_standard_descriptors())
        return STATUS_FAILURE;
    int status = dispatch(argc, argv);
    if (status == STATUS_SUCCESS && (fflush(stdout) != 0 || ferror(stdout)))
        return command_status(MESSAGE_REFUSE(-EIO, "cannot write to standard output"));
    return status;
}
