/* tandemfs check: verifies an unmounted store, or salvages it. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/io_linux.h"
#include "check/check.h"
#include "check/workshop.h"
#include "cli/command.h"
#include "cli/destination.h"
#include "cli/interrupt.h"
#include "cli/message.h"

#define PROGRESS_PAUSE (100 * MILLISECOND)

enum {
    MESSAGES_MAX = 100,
};

struct display {
    bool on_terminal;
    _Atomic bool shows_progress;
    uint64_t next_progress; /* clock_steady() */
    _Atomic uint64_t messages;
};

static void clear_progress(struct display *display)
{
    if (display->shows_progress)
        fputs("\r\033[K", stderr);
    display->shows_progress = false;
}

static int show_progress(void *context, const char *step, uint64_t done, uint64_t total)
{
    struct display *display = context;
    if (clock_steady() < display->next_progress)
        return 0;
    display->next_progress = clock_steady() + PROGRESS_PAUSE;
    display->shows_progress = display->on_terminal;
    if (display->on_terminal && total)
        fprintf(stderr, "\r%s: %" PRIu64 "%%\033[K", step, done * 100 / total);
    else if (display->on_terminal && done)
        fprintf(stderr, "\r%s: %" PRIu64 "\033[K", step, done);
    else if (display->on_terminal)
        fprintf(stderr, "\r%s\033[K", step);
    return interrupt_pending() ? -EINTR : 0;
}

static void show_message(void *context, UNUSED enum report_level level, const char *message)
{
    struct display *display = context;
    uint64_t number = ++display->messages;
    clear_progress(display);
    if (number <= MESSAGES_MAX)
        message_print("%s", message);
    else if (number == MESSAGES_MAX + 1)
        message_print("further problems are only counted");
}

static void show_loss(void *context, const char *line)
{
    clear_progress(context);
    printf("lost: %s\n", line);
}

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

static void print_contents(const struct check_result *result)
{
    printf("%" PRIu64 " table%s, %" PRIu64 " folder%s, %" PRIu64 " record%s, %" PRIu64 " byte%s\n",
           result->tables, plural(result->tables), result->folders, plural(result->folders),
           result->records, plural(result->records), result->bytes, plural(result->bytes));
}

static int explain_failure(int error, const char *action, const char *store)
{
    if (error == -EBUSY)
        return MESSAGE_REFUSE(error, "the store %s is in use; unmount it first", store);
    if (error == -EROFS)
        return MESSAGE_REFUSE(error, "the creation of the store %s was never finished", store);
    return MESSAGE_FAIL(error, "cannot %s %s", action, store);
}

static int verify(struct io *store, const struct check_options *options)
{
    struct check_result result;
    int error = check_store(store, options, &result);
    clear_progress(options->context);
    if (error)
        return explain_failure(error, "check", store->root);
    if (result.problems)
        return MESSAGE_REFUSE(-EIO,
                              "found %" PRIu64 " problem%s in %s; without a copy, "
                              "'tandemfs check %s --salvage DEST' saves what is intact",
                              result.problems, plural(result.problems), store->root, store->root);
    printf("%s is sound: ", store->root);
    print_contents(&result);
    return 0;
}

static int salvage_into(struct io *store, struct io *destination,
                        const struct check_options *options, struct check_result *result)
{
    struct io *workshop = NULL;
    int error = workshop_open(destination, &workshop);
    if (!error)
        error = check_salvage(store, workshop, options, result);
    if (!error)
        error = interrupt_pending() ? -EINTR : workshop_deliver(destination, workshop);
    io_linux_close(workshop);
    clear_progress(options->context);
    return error ? explain_failure(error, "salvage", store->root) : 0;
}

static int salvage(struct io *store, const char *given, struct check_options options)
{
    struct destination destination;
    struct check_result result = {0};
    interrupt_defer();
    int error = destination_resolve(&destination, given, store->root);
    if (!error)
        error = destination_claim(&destination, options.reporter);
    if (error)
        return error;
    options.temporary = destination.path;
    error = salvage_into(store, destination.io, &options, &result);
    destination_release(&destination, !error);
    if (error) {
        interrupt_obey();
        return error;
    }
    printf("%s holds %s: ", given, result.losses ? "what was intact" : "everything");
    print_contents(&result);
    return result.losses ? -EIO : 0;
}

static int check(const char *path, const char *destination)
{
    const char *temporary = getenv("TMPDIR");
    struct display display = {.on_terminal = isatty(STDERR_FILENO)};
    struct check_options options = {
        .temporary = temporary && temporary[0] ? temporary : "/var/tmp",
        .reporter = {show_message, &display},
        .progress = show_progress,
        .lost = show_loss,
        .context = &display,
    };
    struct io *store;
    int error = io_linux_open(path, options.reporter, &store);
    if (error)
        return error;
    error = destination ? salvage(store, destination, options) : verify(store, &options);
    io_linux_close(store);
    return error;
}

static int check_main(int argc, char **argv)
{
    static const struct option options[] = {{"salvage", required_argument, NULL, 's'}, {0}};
    const char *destination = NULL;
    int option;
    while ((option = command_next_option(argc, argv, ":", options)) > 0)
        destination = optarg;
    if (!option && destination && !destination[0])
        option = MESSAGE_REFUSE(-EINVAL, "an argument is empty");
    if (option || command_expect_operands(argc, argv, 1))
        return command_usage(&check_command);
    return command_status(check(argv[optind], destination));
}

const struct command check_command = {
    .name = "check",
    .arguments = "STORE [--salvage DEST]",
    .summary = "Verify an unmounted store, or save what is left of it",
    .help = "Verifies every checksum, the engines' structures, the catalog, the logs and the\n"
            "tree of files. Changes nothing in STORE. Exits 0 if it is sound, else 1.\n"
            "\n"
            "  --salvage DEST  write what is intact to a new store in DEST, a new or empty\n"
            "                  folder, and list what is lost; exit 0 only if nothing is\n",
    .main = check_main,
};
