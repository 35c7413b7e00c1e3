#include "bench/settings.h"

#include <stdio.h>

#include "base/buffer.h"
#include "base/clock.h"
#include "bench/etcd/link.h"
#include "bench/workload.h"
#include "cli/command.h"
#include "cli/message.h"
#include "cli/parse.h"

enum {
    MOST_RECORDS = 1000 * 1000 * 1000,
    MOST_OPTIONS = 64,
    FIRST_OPTION = UCHAR_MAX + 1, /* no letter, for getopt_long() */
    MOST_WORDS = MOST_CHOICES,
    ETCD_PEER = MOST_WORDS, /* no word of --against, so that `all` touches no network */
};

static const struct workload *const workloads[] = {
    &micro_workload,   &uniform_workload,     &queue_workload,
    &counter_workload, &smallbank_workload,   &ycsb_workload,
    &tpcc_workload,    &tpcc_hybrid_workload, &open_workload,
};
static const struct driver *const usual_modes[] = {&batch_driver, &files_driver, NULL};
static const struct system *const usual_peers[] = {&sqlite_system, &postgres_system,
                                                   &rocksdb_system, &lmdb_system, NULL};

static const struct option options[] = {
    {"accesses", required_argument, NULL, 'n'}, {"against", required_argument, NULL, 'a'},
    {"bulk", required_argument, NULL, 'b'},     {"clients", required_argument, NULL, 'c'},
    {"dir", required_argument, NULL, 'd'},      {"engine", required_argument, NULL, 'e'},
    {"interval", required_argument, NULL, 'i'}, {"json", no_argument, NULL, 'j'},
    {"keep", no_argument, NULL, 'k'},           {"mix", required_argument, NULL, 'x'},
    {"mode", required_argument, NULL, 'm'},     {"records", required_argument, NULL, 'r'},
    {"rounds", required_argument, NULL, 'R'},   {"seconds", required_argument, NULL, 't'},
    {"seed", required_argument, NULL, 's'},     {"steer", no_argument, NULL, 'S'},
    {"writes", required_argument, NULL, 'w'},   {"etcd", required_argument, NULL, 'E'},
};

/* The options that every workload takes. */
static const char common_options[] =
    " against clients dir interval json keep rounds seconds seed steer ";

static const struct driver *const *modes_of(const struct workload *workload)
{
    return workload->modes ? workload->modes : usual_modes;
}

/* The ceiling follows the workload's peers. Returns NULL after that. */
static const struct system *peer_at(const struct workload *workload, size_t index)
{
    const struct system *const *peers = workload->peers ? workload->peers : usual_peers;
    size_t count = 0;
    while (peers[count])
        count++;
    if (index == count)
        return &ceiling_system;
    return index < count ? peers[index] : NULL;
}

bool settings_is_chosen(const struct choices *choices, unsigned item)
{
    for (size_t i = 0; i < choices->count; i++) {
        if (choices->items[i] == item)
            return true;
    }
    return false;
}

/* Returns the item, or -EINVAL. */
static int read_item(const struct own_option *option, const char *word)
{
    uint64_t number;
    if (!option->words)
        return parse_number(word, option->least, option->most, &number) ? -EINVAL : (int)number;
    for (int i = 0; option->words[i]; i++) {
        if (strcmp(word, option->words[i]) == 0)
            return i;
    }
    return -EINVAL;
}

static int refuse_value(const struct own_option *option, const char *value)
{
    if (!option->words)
        return MESSAGE_REFUSE(-EINVAL, "--%s %s: give %s from %u to %u", option->name, value,
                              option->is_list ? "numbers" : "a number", option->least,
                              option->most);
    struct buffer expected = {0};
    for (const char *const *word = option->words; *word; word++) {
        const char *gap = word[1] || option->is_list ? ", " : " or ";
        buffer_printf(&expected, "%s%s", word == option->words ? "" : gap, *word);
    }
    message_print("--%s %s: give %s%s", option->name, value, buffer_text(&expected),
                  option->is_list ? " or all" : "");
    buffer_free(&expected);
    return -EINVAL;
}

static int choose(const struct own_option *option, unsigned item, struct choices *choices)
{
    if (settings_is_chosen(choices, item))
        return 0;
    if (choices->count == MOST_CHOICES)
        return MESSAGE_REFUSE(-EINVAL, "--%s: give at most %d values", option->name, MOST_CHOICES);
    choices->items[choices->count++] = item;
    return 0;
}

static int read_choices(const struct own_option *option, const char *value, struct choices *choices)
{
    char words[PATH_MAX];
    if (path_copy(words, value))
        return MESSAGE_REFUSE(-EINVAL, "--%s: the value is too long", option->name);
    choices->count = 0;
    int error = 0;
    if (option->is_list && option->words && strcmp(value, "all") == 0) {
        for (unsigned i = 0; option->words[i] && !error; i++)
            error = choose(option, i, choices);
        return error;
    }
    for (char *rest = words; rest && !error;) {
        int item = read_item(option, strsep(&rest, option->is_list ? "," : ""));
        error = item < 0 ? refuse_value(option, value) : choose(option, item, choices);
    }
    return error;
}

static int read_words(const char *name, const char *const *words, const char *list,
                      struct choices *choices)
{
    return read_choices(&(struct own_option){name, .is_list = true, .words = words}, list, choices);
}

static int read_numbers(const char *name, unsigned least, unsigned most, const char *list,
                        struct choices *choices)
{
    const struct own_option option = {name, .is_list = true, .least = least, .most = most};
    return read_choices(&option, list, choices);
}

static int read_modes(struct settings *settings, const char *list)
{
    const char *words[MOST_WORDS + 1] = {0};
    for (size_t i = 0; modes_of(settings->workload)[i]; i++)
        words[i] = modes_of(settings->workload)[i]->mode;
    return read_words("mode", words, list, &settings->modes);
}

static int read_peers(struct settings *settings, const char *list)
{
    const char *words[MOST_WORDS + 1] = {0};
    for (size_t i = 0; peer_at(settings->workload, i); i++)
        words[i] = peer_at(settings->workload, i)->name;
    return read_words("against", words, list, &settings->peers);
}

static int read_mixes(const char *list, struct choices *mixes)
{
    const char *words[COUNT_OF(micro_mixes) + 1] = {0};
    for (size_t i = 0; i < COUNT_OF(micro_mixes); i++)
        words[i] = micro_mixes[i].name;
    return read_words("mix", words, list, mixes);
}

static int read_engines(const char *list, struct choices *engines)
{
    int error = read_words("engine", (const char *[]){"hot", "bulk", NULL}, list, engines);
    for (size_t i = 0; i < engines->count; i++)
        engines->items[i] = engines->items[i] == 0;
    return error;
}

static int read_bulk_percents(const char *list, struct choices *percents)
{
    int error =
        read_numbers("bulk", 0, 100, strcmp(list, "all") == 0 ? "0,30,50,80,100" : list, percents);
    for (size_t i = 0; i < percents->count && !error; i++) {
        if (percents->items[i] * MICRO_ACCESSES % 100 != 0)
            error = MESSAGE_REFUSE(-EINVAL, "--bulk %s: give multiples of 10, or all", list);
    }
    return error;
}

static int apply_option(struct settings *settings, int option, const char *value)
{
    switch (option) {
    case 'c':
        return read_numbers("clients", 1, MOST_CLIENTS, value, &settings->clients);
    case 'm':
        return read_modes(settings, value);
    case 'a':
        return read_peers(settings, value);
    case 'x':
        return read_mixes(value, &settings->mixes);
    case 'b':
        return read_bulk_percents(value, &settings->bulk_percents);
    case 'e':
        return read_engines(value, &settings->engines);
    case 'n':
        return read_numbers("accesses", 1, MOST_ACCESSES, value, &settings->accesses);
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
    case 'R':
        if (parse_number(value, 1, MOST_ROUNDS, &settings->rounds))
            return MESSAGE_REFUSE(-EINVAL, "--rounds %s: give 1 to %d", value, MOST_ROUNDS);
        return 0;
    case 's':
        if (parse_number(value, 0, INT64_MAX, &settings->seed))
            return MESSAGE_REFUSE(-EINVAL, "--seed %s: give a whole number, 0 or more", value);
        return 0;
    case 'd':
        settings->peer_folder = value;
        return 0;
    case 'E':
        if (!etcd_link_is_url(value))
            return MESSAGE_REFUSE(-EINVAL, "--etcd %s: give http://HOST:PORT", value);
        settings->etcd = value;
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

static int set_defaults(struct settings *settings)
{
    *settings = (struct settings){
        .workload = settings->workload,
        .clients = {{16}, 1},
        .modes = {{0}, 1},
        .duration = 3 * SECOND,
        .records = settings->workload->default_records,
        .rounds = 1,
        .seed = 1,
        .bulk_percents = {{50}, 1},
        .accesses = {{1}, 1},
        .write_percent = 5,
    };
    if (read_mixes("read-write", &settings->mixes) || read_engines("all", &settings->engines))
        return -EINVAL;
    const struct own_option *own = settings->workload->own_options;
    for (size_t i = 0; own && own[i].name; i++) {
        INVARIANT(i < MOST_OWN_OPTIONS);
        if (own[i].preset && read_choices(&own[i], own[i].preset, &settings->own[i]))
            return -EINVAL;
    }
    return 0;
}

/* Adds an option to those for getopt_long(), unless it is there. */
static void make_known(struct option *known, const char *name, int has_value)
{
    int at = 0;
    while (known[at].name && strcmp(known[at].name, name) != 0)
        at++;
    INVARIANT(at < MOST_OPTIONS);
    known[at] = (struct option){name, has_value, NULL, FIRST_OPTION + at};
}

/* The workload may come last on the command line, so the options of all are known. */
static void list_options(struct option *known)
{
    for (size_t i = 0; i < COUNT_OF(options); i++)
        make_known(known, options[i].name, options[i].has_arg);
    for (size_t i = 0; i < COUNT_OF(workloads); i++) {
        for (const struct own_option *own = workloads[i]->own_options; own && own->name; own++)
            make_known(known, own->name, required_argument);
    }
}

/* `place` is the option's among those of list_options(). */
static int apply_given(struct settings *settings, size_t place, const char *name, const char *value)
{
    const struct workload *workload = settings->workload;
    for (const struct own_option *own = workload->own_options; own && own->name; own++) {
        if (strcmp(own->name, name) == 0)
            return read_choices(own, value, &settings->own[own - workload->own_options]);
    }
    char word[32];
    snprintf(word, sizeof word, " %s ", name);
    if (place >= COUNT_OF(options) ||
        (!strstr(common_options, word) && !strstr(workload->options, word)))
        return MESSAGE_REFUSE(-EINVAL, "--%s is not for the workload '%s'", name, workload->name);
    return apply_option(settings, options[place].val, value);
}

static int check_combination(const struct settings *settings)
{
    if (settings->interval && !settings->json)
        return MESSAGE_REFUSE(-EINVAL, "--interval needs --json");
    if (settings->steered &&
        (settings->peers.count || settings->clients.count > 1 || settings->modes.count > 1))
        return MESSAGE_REFUSE(
            -EINVAL, "--steer takes one of --clients and of --mode, and no --against or --etcd");
    if (settings->steered && settings->rounds > 1)
        return MESSAGE_REFUSE(-EINVAL, "--steer takes no --rounds");
    return 0;
}

/* The first pass finds the workload, which decides what the options mean. It also moves the
 * operands to the end, where they stay. */
int settings_parse(int argc, char **argv, struct settings *settings)
{
    struct option known[MOST_OPTIONS + 1] = {0};
    list_options(known);
    int option;
    while ((option = command_next_option(argc, argv, ":", known)) > 0)
        continue;
    if (option || command_expect_operands(argc, argv, 2) ||
        choose_workload(settings, argv[optind + 1]) || set_defaults(settings))
        return -EINVAL;
    settings->point = argv[optind];
    optind = 0;
    while ((option = command_next_option(argc, argv, ":", known)) > 0) {
        size_t place = option - FIRST_OPTION;
        if (apply_given(settings, place, known[place].name, optarg))
            return -EINVAL;
    }
    if (settings->etcd)
        settings->peers.items[settings->peers.count++] = ETCD_PEER;
    return check_combination(settings);
}

const struct driver *settings_mode(const struct settings *settings, size_t index)
{
    return modes_of(settings->workload)[settings->modes.items[index]];
}

const struct system *settings_peer(const struct settings *settings, size_t index)
{
    unsigned item = settings->peers.items[index];
    return item == ETCD_PEER ? &etcd_system : peer_at(settings->workload, item);
}
