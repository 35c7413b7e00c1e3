#include "bench/schedule.h"

#include <stdlib.h>

#include "bench/rounds.h"
#include "bench/steering.h"
#include "bench/workload.h"
#include "cli/message.h"

/* One line of the results. */
struct line {
    struct trial trial;
    size_t subject;
    json_t *rounds;
    double latest; /* the rate in the last round */
};

/* The peers' lines come before the mount's. */
struct schedule {
    const struct settings *settings;
    const struct subject *subjects;
    struct output *output;
    struct buffer lines;
};

static struct line *lines_of(const struct schedule *schedule, size_t *count)
{
    *count = schedule->lines.size / sizeof(struct line);
    return (struct line *)schedule->lines.data;
}

static void add_line(struct schedule *schedule, size_t subject, const struct driver *driver,
                     unsigned clients)
{
    const struct line line = {
        .trial = {.settings = schedule->settings,
                  .database = schedule->subjects[subject].database,
                  .driver = driver,
                  .clients = clients,
                  .ledger = schedule->subjects[subject].ledger},
        .subject = subject,
    };
    buffer_append(&schedule->lines, &line, sizeof line);
}

static void add_lines(struct schedule *schedule, size_t subject, const struct driver *driver)
{
    const struct choices *clients = &schedule->settings->clients;
    for (size_t i = 0; i < clients->count; i++)
        add_line(schedule, subject, driver, clients->items[i]);
}

/* A peer may be fastest with a single client, so it always gets that chance. */
static int plan(struct schedule *schedule)
{
    const struct settings *settings = schedule->settings;
    for (size_t peer = 0; peer < settings->peers.count; peer++) {
        const struct system *system = settings_peer(settings, peer);
        for (size_t i = 0; system->probes && system->probes[i]; i++)
            add_lines(schedule, peer, system->probes[i]);
        if (system->probes)
            continue;
        if (!settings_is_chosen(&settings->clients, 1))
            add_line(schedule, peer, system->driver, 1);
        add_lines(schedule, peer, system->driver);
    }
    for (size_t i = 0; i < settings->modes.count; i++)
        add_lines(schedule, settings->peers.count, settings_mode(settings, i));
    return buffer_status(&schedule->lines) ? MESSAGE_FAIL(-ENOMEM, "cannot plan the run") : 0;
}

/* A peer counts at its best. A probe needs as many clients, and of the ceiling's only one is like
 * the workload. */
static bool is_comparable(const struct trial *peer, const struct trial *own)
{
    const char *probe = own->settings->workload->probe;
    bool is_alike = peer->database->system != &ceiling_system ||
                    strcmp(peer->driver->mode, probe ? probe : "pair") == 0;
    return !peer->driver->probe || (is_alike && peer->clients == own->clients);
}

/* Fills `rates` with what each peer reached, in the last round or in the median. Returns that, or
 * NULL for a peer's own line. */
static const double *find_peer_rates(const struct schedule *schedule, const struct line *own,
                                     bool of_median, double rates[MOST_CHOICES])
{
    size_t peers = schedule->settings->peers.count;
    if (own->subject < peers)
        return NULL;
    memset(rates, 0, MOST_CHOICES * sizeof *rates);
    size_t count;
    for (const struct line *line = lines_of(schedule, &count); line->subject < peers; line++) {
        double rate = of_median ? rounds_rate(line->rounds) : line->latest;
        if (is_comparable(&line->trial, &own->trial) && rate > rates[line->subject])
            rates[line->subject] = rate;
    }
    return rates;
}

static int measure(const struct schedule *schedule, struct line *line)
{
    struct result result;
    int error = runner_measure(&line->trial, &result);
    if (error)
        return error;
    line->latest = result.rate;
    double rates[MOST_CHOICES];
    json_t *row =
        output_describe(&line->trial, &result, find_peer_rates(schedule, line, false, rates));
    runner_free_result(&result);
    if (!line->rounds)
        line->rounds = json_array();
    if (json_array_append_new(line->rounds, row) < 0)
        return MESSAGE_FAIL(-ENOMEM, "cannot keep the results");
    return 0;
}

static int publish(const struct schedule *schedule, const struct line *line)
{
    double rates[MOST_CHOICES];
    return output_add(schedule->output, line->rounds, find_peer_rates(schedule, line, true, rates));
}

static void forget_rounds(struct line *line)
{
    json_decref(line->rounds);
    line->rounds = NULL;
}

static int measure_variant(const struct schedule *schedule, size_t variant)
{
    uint64_t rounds = schedule->settings->rounds;
    size_t count;
    struct line *lines = lines_of(schedule, &count);
    int error = 0;
    for (uint64_t round = 0; round < rounds && !error; round++) {
        for (size_t i = 0; i < count && !error; i++) {
            lines[i].trial.variant = variant;
            lines[i].trial.round = round;
            error = measure(schedule, &lines[i]);
            if (!error && round == rounds - 1)
                error = publish(schedule, &lines[i]);
        }
    }
    for (size_t i = 0; i < count; i++)
        forget_rounds(&lines[i]);
    return error;
}

int schedule_run(const struct subject *subjects, struct output *output)
{
    const struct settings *settings = output->settings;
    struct schedule schedule = {settings, subjects, .output = output};
    int error = plan(&schedule);
    for (size_t i = 0; i < settings->workload->count_variants(settings) && !error; i++)
        error = measure_variant(&schedule, i);
    buffer_free(&schedule.lines);
    return error;
}

/* The settings of a steered run make one line. */
int schedule_steer(const struct subject *mount, struct output *output)
{
    const struct settings *settings = output->settings;
    struct schedule schedule = {settings, mount, .output = output};
    int error = plan(&schedule);
    if (!error)
        error = output_announce(settings, mount_tables_of(mount->database));
    size_t count;
    for (struct line *line = lines_of(&schedule, &count); !error; line->trial.round++) {
        error = steering_await_start(settings->workload->count_variants(settings),
                                     &line->trial.variant);
        if (!error)
            error = measure(&schedule, line);
        if (!error)
            error = publish(&schedule, line);
        forget_rounds(line);
        if (!error)
            error = steering_take_stop();
    }
    buffer_free(&schedule.lines);
    return error == STEERING_ENDED ? 0 : error;
}
