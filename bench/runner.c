#include "bench/runner.h"

#include <poll.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/random.h"
#include "bench/histogram.h"
#include "bench/workload.h"
#include "cli/interrupt.h"
#include "cli/message.h"

#define LONGEST_WARM_UP SECOND
#define CHECK_INTERVAL (50 * MILLISECOND)
enum {
    WARM_UP_DIVISOR = 5
};

struct client {
    struct runner *runner;
    struct connection *connection;
    pthread_t thread;
    uint64_t random;
    int error;
    uint64_t aborts;
    struct histogram latencies;
    /* Since the last sample, which resets them. */
    _Atomic uint64_t commits;
    _Atomic uint64_t worst;
};

struct runner {
    const struct trial *trial;
    struct client *clients;
    unsigned connected;
    pthread_rwlock_t gate; /* held while the threads are made, so that they start together */
    atomic_bool stop;
};

static bool is_stopped(struct runner *runner)
{
    return atomic_load_explicit(&runner->stop, memory_order_relaxed);
}

static void count_commit(struct client *client, uint64_t latency)
{
    histogram_add(&client->latencies, latency);
    client->commits++;
    uint64_t worst = client->worst;
    while (latency > worst && !atomic_compare_exchange_weak(&client->worst, &worst, latency))
        continue;
}

static struct turn turn_of(const struct client *client)
{
    const struct trial *trial = client->runner->trial;
    return (struct turn){
        .settings = trial->settings,
        .variant = trial->variant,
        .client = (unsigned)(client - client->runner->clients),
        .clients = trial->clients,
        .connection = client->connection,
        .ledger = trial->ledger,
    };
}

/* Repeats one transaction until it commits or the time is up. */
static int run_transaction(struct client *client)
{
    const struct trial *trial = client->runner->trial;
    const struct turn turn = turn_of(client);
    uint64_t seed = random_next(&client->random);
    uint64_t start = clock_steady();
    do {
        uint64_t random = seed;
        int error = trial->driver->probe ? trial->driver->probe(client->connection)
                                         : trial->settings->workload->transact(&turn, &random);
        if (!error)
            count_commit(client, clock_steady() - start);
        if (error != -EBUSY && error != TRANSACTION_DROPPED)
            return error;
        client->connection->problem[0] = '\0';
        client->aborts++;
        if (error == TRANSACTION_DROPPED)
            break;
    } while (!is_stopped(client->runner));
    return 0;
}

static void *run_client(void *argument)
{
    struct client *client = argument;
    struct runner *runner = client->runner;
    client->aborts = 0;
    memset(&client->latencies, 0, sizeof client->latencies);
    pthread_rwlock_rdlock(&runner->gate);
    pthread_rwlock_unlock(&runner->gate);
    do {
        client->error = run_transaction(client);
    } while (!client->error && !is_stopped(runner));
    runner->stop = true;
    return NULL;
}

/* Returns the time since the start. */
static uint64_t take_sample(struct runner *runner, struct result *result)
{
    struct sample sample = {.end = clock_steady() - result->start};
    for (unsigned i = 0; i < runner->connected; i++) {
        sample.commits += atomic_exchange(&runner->clients[i].commits, 0);
        sample.worst = max_u64(sample.worst, atomic_exchange(&runner->clients[i].worst, 0));
    }
    result->worst = max_u64(result->worst, sample.worst);
    if (runner->trial->settings->interval)
        buffer_append(&result->timeline, &sample, sizeof sample);
    return sample.end;
}

/* Takes the samples until the phase is over. */
static int watch(struct runner *runner, uint64_t duration, struct result *result)
{
    const struct settings *settings = runner->trial->settings;
    uint64_t end = settings->steered ? UINT64_MAX : duration;
    uint64_t due = settings->interval ? settings->interval : UINT64_MAX;
    struct pollfd input = {.fd = settings->steered ? STDIN_FILENO : -1, .events = POLLIN};
    while (!runner->stop && !input.revents) {
        if (interrupt_pending())
            return -EINTR;
        uint64_t now = clock_steady() - result->start;
        if (now >= end)
            break;
        if (now >= due)
            due = take_sample(runner, result) + settings->interval;
        uint64_t pause = min_u64(min_u64(end, due) - now, CHECK_INTERVAL);
        if (ppoll(&input, 1, &(struct timespec){.tv_nsec = (long)pause}, NULL) < 0 &&
            errno != EINTR)
            return MESSAGE_FAIL(last_error(), "cannot wait for the clients");
    }
    return 0;
}

static int first_client_error(const struct runner *runner)
{
    for (unsigned i = 0; i < runner->connected; i++) {
        const struct client *client = &runner->clients[i];
        if (client->error) {
            driver_explain(client->connection, client->error, "a transaction");
            return client->error;
        }
    }
    return 0;
}

/* Transactions under way at the deadline finish, and count, and so does the time that they take. */
static int run_phase(struct runner *runner, uint64_t duration, struct result *result)
{
    runner->stop = false;
    pthread_rwlock_wrlock(&runner->gate);
    unsigned started = 0;
    int error = 0;
    while (started < runner->connected && !error) {
        struct client *client = &runner->clients[started];
        error = -pthread_create(&client->thread, NULL, run_client, client);
        started += !error;
    }
    result->start = clock_steady();
    pthread_rwlock_unlock(&runner->gate);

    if (error)
        message_print_error(error, "cannot start client %u", started + 1);
    else
        error = watch(runner, duration, result);
    runner->stop = true;
    for (unsigned i = 0; i < started; i++)
        pthread_join(runner->clients[i].thread, NULL);
    result->elapsed = take_sample(runner, result);
    return error ? error : first_client_error(runner);
}

static int count_syncs(struct database *database, uint64_t *syncs)
{
    *syncs = 0;
    return database->system->count_syncs ? database->system->count_syncs(database, syncs) : 0;
}

static void summarise(const struct runner *runner, struct result *result)
{
    struct histogram latencies = {0};
    for (unsigned i = 0; i < runner->connected; i++) {
        histogram_merge(&latencies, &runner->clients[i].latencies);
        result->aborts += runner->clients[i].aborts;
    }
    result->commits = latencies.total;
    result->rate = (double)result->commits * (double)SECOND / (double)result->elapsed;
    result->p50 = histogram_percentile(&latencies, 50);
    result->p99 = histogram_percentile(&latencies, 99);
}

static int explain(const struct turn *turn, int error, const char *activity)
{
    if (error && error != -EINTR)
        driver_explain(turn->connection, error, activity);
    return error;
}

static int warm_up_and_measure(struct runner *runner, struct result *result)
{
    const struct settings *settings = runner->trial->settings;
    static const struct workload no_hooks;
    const struct workload *workload = runner->trial->driver->probe ? &no_hooks : settings->workload;
    const struct turn first = turn_of(runner->clients);
    uint64_t duration = settings->duration;
    uint64_t syncs_before;
    int error = 0;
    if (workload->prepare)
        error = explain(&first, workload->prepare(&first), "preparing the tables");
    if (!error && !settings->steered)
        error = run_phase(runner, min_u64(duration / WARM_UP_DIVISOR, LONGEST_WARM_UP), result);
    result->worst = 0;
    buffer_reset(&result->timeline);
    if (!error && workload->start)
        error = explain(&first, workload->start(&first), "starting the measurement");
    if (!error)
        error = count_syncs(runner->trial->database, &syncs_before);
    if (!error)
        error = run_phase(runner, duration, result);
    if (!error)
        error = count_syncs(runner->trial->database, &result->syncs);
    if (!error && workload->conclude)
        error = explain(&first, workload->conclude(&first, result->figures), "checking the tables");
    if (error)
        return error;
    if (buffer_status(&result->timeline))
        return MESSAGE_FAIL(-ENOMEM, "cannot keep the timeline");
    result->syncs -= syncs_before;
    summarise(runner, result);
    return 0;
}

/* Each trial gets other numbers. Replaying the last one's would write the bytes that are already
 * there, and SQLite then skips the write. */
static uint64_t seed_of(const struct trial *trial)
{
    uint64_t seed = trial->settings->seed;
    seed = random_next(&seed) + trial->variant;
    seed = random_next(&seed) + trial->clients;
    seed = random_next(&seed) + trial->round;
    return random_next(&seed);
}

static int connect_clients(struct runner *runner)
{
    const struct trial *trial = runner->trial;
    uint64_t seeds = seed_of(trial);
    for (; runner->connected < trial->clients; runner->connected++) {
        struct client *client = &runner->clients[runner->connected];
        client->runner = runner;
        client->random = random_next(&seeds);
        int error = trial->driver->connect(trial->database, &client->connection);
        if (error)
            return MESSAGE_FAIL(error, "cannot connect client %u to %s", runner->connected + 1,
                                trial->database->system->name);
    }
    return 0;
}

int runner_measure(const struct trial *trial, struct result *result)
{
    *result = (struct result){.figures = json_object()};
    struct runner runner = {.trial = trial, .gate = PTHREAD_RWLOCK_INITIALIZER};
    runner.clients = calloc(trial->clients, sizeof *runner.clients);
    int error = runner.clients && result->figures
                    ? connect_clients(&runner)
                    : MESSAGE_FAIL(-ENOMEM, "cannot start %u clients", trial->clients);
    if (!error)
        error = warm_up_and_measure(&runner, result);
    for (unsigned i = 0; i < runner.connected; i++)
        trial->driver->disconnect(runner.clients[i].connection);
    free(runner.clients);
    if (error)
        runner_free_result(result);
    return error;
}

void runner_free_result(struct result *result)
{
    buffer_free(&result->timeline);
    json_decref(result->figures);
}
