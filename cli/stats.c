/* tandemfs stats: prints a mount's counters, once or as rates. */
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/clock.h"
#include "cli/command.h"
#include "cli/counters.h"
#include "cli/message.h"
#include "cli/mounts.h"
#include "cli/parse.h"
#include "cli/prometheus.h"
#include "cli/rates.h"

struct settings {
    bool json;
    bool prometheus;
    bool watch;
    uint64_t interval; /* 0 if it was not given, and so is the next */
    uint64_t count;
};

struct reading {
    json_t *counters;
    uint64_t time;
};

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

static void print_json(const json_t *object)
{
    json_dumpf(object, stdout, JSON_REAL_PRECISION(9));
    putchar('\n');
}

static int flush_output(void)
{
    if (fflush(stdout) == 0 && !ferror(stdout))
        return 0;
    int error = last_error();
    clearerr(stdout);
    return MESSAGE_FAIL(error, "cannot write to standard output");
}

static int take_reading(const struct mount *mount, struct reading *reading)
{
    int error = counters_read(mount->point, &reading->counters);
    reading->time = clock_steady();
    return error ? MESSAGE_FAIL(error, "cannot read %s/.stats", mount->point) : 0;
}

static int print_once(const struct mount *mount, const struct settings *settings)
{
    struct reading reading;
    int error = take_reading(mount, &reading);
    if (error)
        return error;
    if (settings->prometheus)
        prometheus_print(reading.counters, mount->point);
    else if (settings->json)
        print_json(reading.counters);
    else
        print_lines(reading.counters);
    json_decref(reading.counters);
    return flush_output();
}

/* On a terminal the heading is repeated, so that it stays in sight. */
static bool needs_heading(uint64_t row)
{
    struct winsize window;
    bool repeats = ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) == 0 && window.ws_row > 3;
    return (repeats ? row % (window.ws_row - 2) : row) == 0;
}

static int print_rates(struct reading before, struct reading after, bool as_json)
{
    /* A new daemon has counted from zero. */
    bool same =
        json_equal(json_object_get(before.counters, "pid"), json_object_get(after.counters, "pid"));
    json_t *rates = rates_between(same ? before.counters : NULL, after.counters,
                                  (double)(after.time - before.time) / (double)SECOND);
    if (!rates)
        return MESSAGE_FAIL(-ENOMEM, "cannot work out the rates");
    if (as_json)
        print_json(rates);
    else
        rates_print_row(rates);
    json_decref(rates);
    return flush_output();
}

static void sleep_until(uint64_t deadline)
{
    struct timespec until = {(time_t)(deadline / SECOND), (long)(deadline % SECOND)};
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR)
        continue;
}

/* Nothing stays open between two readings, so it does not stand in the way of an unmount. */
static int watch(const struct mount *mount, const struct settings *settings)
{
    struct reading before, after;
    int error = take_reading(mount, &before);
    if (error)
        return error;
    for (uint64_t row = 0; !error && (settings->count == 0 || row < settings->count); row++) {
        if (!settings->json && needs_heading(row))
            rates_print_heading(before.counters);
        error = flush_output();
        if (error)
            break;
        sleep_until(before.time + (settings->interval ? settings->interval : SECOND));
        error = take_reading(mount, &after);
        if (error)
            break;
        error = print_rates(before, after, settings->json);
        json_decref(before.counters);
        before = after;
    }
    json_decref(before.counters);
    return error;
}

static int parse_arguments(int argc, char **argv, struct settings *settings)
{
    static const struct option options[] = {
        {"json", no_argument, NULL, 'j'},        {"prometheus", no_argument, NULL, 'p'},
        {"watch", no_argument, NULL, 'w'},       {"interval", required_argument, NULL, 'i'},
        {"count", required_argument, NULL, 'c'}, {0},
    };
    int option;
    while ((option = command_next_option(argc, argv, ":", options)) > 0) {
        settings->json |= option == 'j';
        settings->prometheus |= option == 'p';
        settings->watch |= option == 'w';
        if (option == 'i' && parse_duration(optarg, &settings->interval))
            return MESSAGE_REFUSE(-EINVAL, "--interval %s: give 0.001 to 86400", optarg);
        if (option == 'c' && parse_number(optarg, 1, UINT64_MAX, &settings->count))
            return MESSAGE_REFUSE(-EINVAL, "--count %s: give a whole number from 1 on", optarg);
    }
    if (option)
        return option;
    if (settings->prometheus && (settings->json || settings->watch))
        return MESSAGE_REFUSE(-EINVAL, "--prometheus goes with neither --json nor --watch");
    if (!settings->watch && (settings->interval || settings->count))
        return MESSAGE_REFUSE(-EINVAL, "--interval and --count need --watch");
    return command_expect_operands(argc, argv, 1);
}

static int stats_main(int argc, char **argv)
{
    struct settings settings = {0};
    if (parse_arguments(argc, argv, &settings))
        return command_usage(&stats_command);
    struct mount mount;
    int error = mounts_find_live(argv[optind], &mount);
    return command_status(error ? error : (settings.watch ? watch : print_once)(&mount, &settings));
}

const struct command stats_command = {
    .name = "stats",
    .arguments = "MNT [OPTION...]",
    .summary = "Print a mount's counters, or watch its rates",
    .help = "Prints a name and a value on each line, as MNT/.stats does.\n"
            "\n"
            "  --watch             print a line each second: rates, latency, the pool's hit\n"
            "                      rate, the open transactions, and in a cluster the role and lag\n"
            "  --interval SECONDS  the time between those lines\n"
            "  --count N           stop after that many\n"
            "  --json              print a JSON object instead, on one line\n"
            "  --prometheus        print the text format of Prometheus\n",
    .main = stats_main,
};
