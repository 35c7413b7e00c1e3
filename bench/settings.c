#include "bench/settings.h"

#include <stdio.h>

#include "base/clock.h"
#include "bench/workload.h"
#include "cli/command.h"
#include "cli/message.h"
#include "cli/parse.h"

enum {
    MOST_RECORDS = 1000 * 1000 * 1000
};

static const struct workload *const workloads[] = {&micro_workload, &uniform_workload,
                                                   &queue_workload, &counter_workload};
static const struct driver *const modes[] = {&batch_driver, &files_driver};
static const struct system *const peers[] = {&sqlite_system};

/* An option whose value is a list with commas. */
struct list_option {
    const char *name;
    const char *expected;
    const char *all;               /* what `all` stands for; NULL if it is not allowed */
    int (*read)(const char *word); /* returns the item, or -EINVAL */
};

static int read_clients(const char *word)
{
    uint64_t count;
    return parse_number(word, 1, MOST_CLIENTS, &count) ? -EINVAL : (int)count;
}

static int read_bulk_percent(const char *word)
{
    uint64_t percent;
    if (parse_number(word, 0, 100, &percent) || percent * MICRO_ACCESSES % 100 != 0)
        return -EINVAL;
    return (int)percent;
}

static int read_accesses(const char *word)
{
    uint64_t count;
    return parse_number(word, 1, MOST_ACCESSES, &count) ? -EINVAL : (int)count;
}

static int read_engine(const char *word)
{
    if (strcmp(word, "hot") == 0)
        return 1;
    return strcmp(word, "bulk") == 0 ? 0 : -EINVAL;
}

static int read_mix(const char *word)
{
    for (size_t i = 0; i < COUNT_OF(micro_mixes); i++) {
        if (strcmp(word, micro_mixes[i].name) == 0)
            return (int)i;
    }
    return -EINVAL;
}

static int read_mode(const char *word)
{
    for (size_t i = 0; i < COUNT_OF(modes); i++) {
        if (strcmp(word, modes[i]->mode) == 0)
            return (int)i;
    }
    return -EINVAL;
}

static int read_peer(const char *word)
{
    for (size_t i = 0; i < COUNT_OF(peers); i++) {
        if (strcmp(word, peers[i]->name) == 0)
            return (int)i;
    }
    return -EINVAL;
}

static const struct list_option clients_option = {"--clients", "numbers from 1 to 1000", NULL,
                                                  read_clients};
static const struct list_option mode_option = {"--mode", "batch, files or all", "batch,files",
                                               read_mode};
static const struct list_option against_option = {"--against", "sqlite", "sqlite", read_peer};
static const struct list_option mix_option = {"--mix", "read-only, read-write, write-only or all",
                                              "read-only,read-write,write-only", read_mix};
static const struct list_option bulk_option = {"--bulk", "multiples of 10 from 0 to 100, or all",
                                               "0,30,50,80,100", read_bulk_percent};
static const struct list_option engine_option = {"--engine", "hot, bulk or all", "hot,bulk",
                                                 read_engine};
static const struct list_option accesses_option = {"--accesses", "numbers from 1 to 100", NULL,
                                                   read_accesses};

static const struct option options[] = {
    {"accesses", required_argument, NULL, 'n'},
    {"against", required_argument, NULL, 'a'},
    {"bulk", required_argument, NULL, 'b'},
    {"clients", required_argument, NULL, 'c'},
    {"dir", required_argument, NULL, 'd'},
    {"engine", required_argument, NULL, 'e'},
    {"interval", required_argument, NULL, 'i'},
    {"json", no_argument, NULL, 'j'},
    {"keep", no_argument, NULL, 'k'},
    {"mix", required_argument, NULL, 'x'},
    {"mode", required_argument, NULL, 'm'},
    {"records", required_argument, NULL, 'r'},
    {"seconds", required_argument, NULL, 't'},
    {"seed", required_argument, NULL, 's'},
    {"steer", no_argument, NULL, 'S'},
    {"writes", required_argument, NULL, 'w'},
    {0},
};

/* The options that every workload takes. */
static const char common_options[] = " clients dir interval json keep seconds seed steer ";

bool settings_is_chosen(const struct choices *choices, unsigned item)
{
    for (size_t i = 0; i < choices->count; i++) {
        if (choices->items[i] == item)
            return true;
    }
    return false;
}

static int read_list(const struct list_option *option, const char *list, struct choices *choices)
{
    char words[PATH_MAX];
    if (path_copy(words, option->all && strcmp(list, "all") == 0 ? option->all : list))
        return MESSAGE_REFUSE(-EINVAL, "%s: the list is too long", option->name);
    choices->count = 0;
    for (char *rest = words; rest;) {
        int item = option->read(strsep(&rest, ","));
        if (item < 0)
            return MESSAGE_REFUSE(-EINVAL, "%s %s: give %s", option->name, list, option->expected);
        if (settings_is_chosen(choices, item))
            continue;
        if (choices->count == MOST_CHOICES)
            return MESSAGE_REFUSE(-EINVAL, "%s: give at most %d values", option->name,
                                  MOST_CHOICES);
        choices->items[choices->count++] = item;
    }
    return 0;
}

static int apply_option(struct settings *settings, int option, const char *value)
{
    switch (option) {
    case 'c':
        return read_list(&clients_option, value, &settings->clients);
    case 'm':
        return read_list(&mode_option, value, &settings->modes);
    case 'a':
        return read_list(&against_option, value, &settings->peers);
    case 'x':
        return read_list(&mix_option, value, &settings->mixes);
    case 'b':
        return read_list(&bulk_option, value, &settings->bulk_percents);
    case 'e':
        return read_list(&engine_option, value, &settings->engines);
    case 'n':
        return read_list(&accesses_option, value, &settings->accesses);
    case 'w':
        if (parse_number(value, 0, 100, &settings->write_percent))
            return MESSAGE_REFUSE(-EINVAL, "--writes %s: give 0 to 100", value);
        return 0;
    case 'i':
        if (parse_duration(value, &settings->interval))
            return MESSAGE_REFUSE(-EINVAL, "--interval %s: give 0.001 to 86400", value);
        return 0;
    case 'k':
        settings->keeps_tables = true;
        return 0;
    case 'S':
        settings->steered = settings->json = true;
        return 0;
    case 't':
        if (parse_duration(value, &settings->duration))
            return MESSAGE_REFUSE(-EINVAL, "--seconds %s: give 0.001 to 86400", value);
        return 0;
    case 'r':
        if (parse_number(value, 2, MOST_RECORDS, &settings->records))
            return MESSAGE_REFUSE(-EINVAL, "--records %s: give 2 to %d", value, MOST_RECORDS);
        return 0;
    case 's':
        if (parse_number(value, 0, INT64_MAX, &settings->seed))
            return MESSAGE_REFUSE(-EINVAL, "--seed %s: give a whole number, 0 or more", value);
        return 0;
    case 'd':
        settings->peer_folder = value;
        return 0;
    default:
        settings->json = true;
        return 0;
    }
}

static int choose_workload(struct settings *settings, const char *name)
{
    for (size_t i = 0; i < COUNT_OF(workloads); i++) {
        if (strcmp(name, workloads[i]->name) == 0) {
            settings->workload = workloads[i];
            return 0;
        }
    }
    return MESSAGE_REFUSE(-EINVAL, "unknown workload '%s'", name);
}

static void set_defaults(struct settings *settings)
{
    *settings = (struct settings){
        .clients = {{16}, 1},
        .modes = {{read_mode("batch")}, 1},
        .duration = 3 * SECOND,
        .seed = 1,
        .mixes = {{read_mix("read-write")}, 1},
        .bulk_percents = {{50}, 1},
        .engines = {{read_engine("hot"), read_engine("bulk")}, 2},
        .accesses = {{1}, 1},
        .write_percent = 5,
    };
}

/* `given` is indexed by the options' letters. */
static int check_combination(const struct settings *settings, const bool *given)
{
    const struct workload *workload = settings->workload;
    for (const struct option *option = options; option->name; option++) {
        char word[32];
        snprintf(word, sizeof word, " %s ", option->name);
        if (given[option->val] && !strstr(common_options, word) && !strstr(workload->options, word))
            return MESSAGE_REFUSE(-EINVAL, "--%s is not for the workload '%s'", option->name,
                                  workload->name);
    }
    if (settings->interval && !settings->json)
        return MESSAGE_REFUSE(-EINVAL, "--interval needs --json");
    if (settings->steered &&
        (settings->peers.count || settings->clients.count > 1 || settings->modes.count > 1))
        return MESSAGE_REFUSE(-EINVAL,
                              "--steer takes one of --clients and of --mode, and no --against");
    return 0;
}

int settings_parse(int argc, char **argv, struct settings *settings)
{
    set_defaults(settings);
    bool given[UCHAR_MAX + 1] = {0};
    int option;
    while ((option = command_next_option(argc, argv, ":", options)) > 0) {
        if (apply_option(settings, option, optarg))
            return -EINVAL;
        given[option] = true;
    }
    if (option || command_expect_operands(argc, argv, 2) ||
        choose_workload(settings, argv[optind + 1]))
        return -EINVAL;
    settings->point = argv[optind];
    if (!settings->records)
        settings->records = settings->workload->default_records;
    return check_combination(settings, given);
}

const struct driver *settings_mode(const struct settings *settings, size_t index)
{
    return modes[settings->modes.items[index]];
}

const struct system *settings_peer(const struct settings *settings, size_t index)
{
    return peers[settings->peers.items[index]];
}
