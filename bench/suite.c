#include "bench/suite.h"

#include <stdlib.h>

#include "bench/output.h"
#include "bench/steering.h"
#include "bench/workload.h"
#include "cli/message.h"

struct suite {
    const struct settings *settings;
    /* The peers' in their order, and then the mount's. */
    struct database *databases[MOST_CHOICES + 1];
    void *ledgers[MOST_CHOICES + 1];
    size_t database_count;
    struct output output;
};

static int create_databases(struct suite *suite, const struct site *site)
{
    const struct settings *settings = suite->settings;
    struct schema schema;
    settings->workload->define(settings, &schema);
    for (size_t i = 0; i <= settings->peers.count; i++) {
        const struct system *system =
            i < settings->peers.count ? settings_peer(settings, i) : &tandemfs_system;
        int error = system->create(site, &schema, &suite->databases[i]);
        if (error)
            return error;
        suite->database_count++;
        if (settings->workload->ledger_size) {
            suite->ledgers[i] = calloc(1, settings->workload->ledger_size(settings));
            if (!suite->ledgers[i])
                return MESSAGE_FAIL(-ENOMEM, "cannot keep track of the records");
        }
    }
    return 0;
}

static int destroy_databases(struct suite *suite)
{
    int first_error = 0;
    for (size_t i = 0; i < suite->database_count; i++) {
        struct database *database = suite->databases[i];
        free(suite->ledgers[i]);
        if (suite->settings->keeps_tables && database->system == &tandemfs_system) {
            mount_tables_keep(database);
            continue;
        }
        const struct workload *workload = suite->settings->workload;
        int left = workload->unload && database->system == &tandemfs_system
                       ? workload->unload(suite->settings, database)
                       : 0;
        int error = database->system->destroy(database);
        if (!first_error)
            first_error = left ? left : error;
    }
    return first_error;
}

static const struct driver *loader_of(const struct settings *settings,
                                      const struct database *database)
{
    const struct driver *own = settings->workload->loader;
    return own && database->system == &tandemfs_system ? own : database->system->driver;
}

static int load(const struct settings *settings, struct database *database)
{
    const struct driver *driver = loader_of(settings, database);
    struct connection *connection;
    int error = driver->connect(database, &connection);
    if (error)
        return MESSAGE_FAIL(error, "cannot connect to %s", database->system->name);
    error = settings->workload->load(settings, connection);
    if (error && error != -EINTR)
        driver_explain(connection, error, "loading the tables");
    driver->disconnect(connection);
    return error;
}

static int audit(const struct settings *settings, struct database *database, void *ledger)
{
    const struct driver *driver = loader_of(settings, database);
    struct connection *connection;
    int error = driver->connect(database, &connection);
    if (error)
        return MESSAGE_FAIL(error, "cannot connect to %s", database->system->name);
    error = settings->workload->audit(settings, connection, ledger);
    if (error && error != -EINTR)
        driver_explain(connection, error, "checking the tables");
    driver->disconnect(connection);
    return error;
}

static struct trial trial_on(const struct suite *suite, size_t database,
                             const struct driver *driver, size_t variant, unsigned clients)
{
    return (struct trial){
        .settings = suite->settings,
        .variant = variant,
        .database = suite->databases[database],
        .driver = driver,
        .clients = clients,
        .ledger = suite->ledgers[database],
    };
}

static int measure(struct suite *suite, const struct trial *trial, const double *peer_rates,
                   double *rate)
{
    struct result result;
    int error = runner_measure(trial, &result);
    if (error)
        return error;
    *rate = result.rate;
    error = output_add(&suite->output, trial, &result, peer_rates);
    runner_free_result(&result);
    return error;
}

/* Raises `best` to the rate that the peer reaches with this many clients. */
static int measure_peer_once(struct suite *suite, size_t peer, size_t variant, unsigned clients,
                             double *best)
{
    const struct driver *driver = suite->databases[peer]->system->driver;
    struct trial trial = trial_on(suite, peer, driver, variant, clients);
    double rate = 0;
    int error = measure(suite, &trial, NULL, &rate);
    if (rate > *best)
        *best = rate;
    return error;
}

/* A peer may be fastest with a single client, so it always gets that chance. */
static int measure_peer(struct suite *suite, size_t peer, size_t variant, double *best)
{
    const struct choices *clients = &suite->settings->clients;
    int error = 0;
    if (!settings_is_chosen(clients, 1))
        error = measure_peer_once(suite, peer, variant, 1, best);
    for (size_t i = 0; i < clients->count && !error; i++)
        error = measure_peer_once(suite, peer, variant, clients->items[i], best);
    return error;
}

static int measure_mode(struct suite *suite, const struct driver *driver, size_t variant,
                        const double *peer_rates)
{
    const struct settings *settings = suite->settings;
    int error = 0;
    for (size_t i = 0; i < settings->clients.count && !error; i++) {
        struct trial trial =
            trial_on(suite, settings->peers.count, driver, variant, settings->clients.items[i]);
        double rate;
        error = measure(suite, &trial, peer_rates, &rate);
    }
    return error;
}

static int measure_variant(struct suite *suite, size_t variant)
{
    const struct settings *settings = suite->settings;
    double peer_rates[MOST_CHOICES] = {0};
    int error = 0;
    for (size_t i = 0; i < settings->peers.count && !error; i++)
        error = measure_peer(suite, i, variant, &peer_rates[i]);
    for (size_t i = 0; i < settings->modes.count && !error; i++)
        error = measure_mode(suite, settings_mode(settings, i), variant, peer_rates);
    return error;
}

static int measure_all(struct suite *suite)
{
    const struct settings *settings = suite->settings;
    int error = 0;
    for (size_t i = 0; i < settings->workload->count_variants(settings) && !error; i++)
        error = measure_variant(suite, i);
    return error;
}

/* There is no peer, so the mount's database is the first. */
static int measure_as_steered(struct suite *suite)
{
    const struct settings *settings = suite->settings;
    struct trial trial =
        trial_on(suite, 0, settings_mode(settings, 0), 0, settings->clients.items[0]);
    int error = output_announce(settings, mount_tables_of(trial.database));
    for (; !error; trial.round++) {
        double rate;
        error = steering_await_start(settings->workload->count_variants(settings), &trial.variant);
        if (!error)
            error = measure(suite, &trial, NULL, &rate);
        if (!error)
            error = steering_take_stop();
    }
    return error == STEERING_ENDED ? 0 : error;
}

static int measure_and_audit(struct suite *suite)
{
    const struct settings *settings = suite->settings;
    output_init(&suite->output, settings);
    int error = settings->steered ? measure_as_steered(suite) : measure_all(suite);
    for (size_t i = 0; settings->workload->audit && i < suite->database_count && !error; i++)
        error = audit(settings, suite->databases[i], suite->ledgers[i]);
    if (!error)
        error = output_finish(&suite->output);
    output_free(&suite->output);
    return error;
}

int suite_run(const struct settings *settings, const struct site *site)
{
    struct suite suite = {.settings = settings};
    int error = create_databases(&suite, site);
    for (size_t i = 0; i < suite.database_count && !error; i++)
        error = load(settings, suite.databases[i]);
    if (!error)
        error = measure_and_audit(&suite);
    int left = destroy_databases(&suite);
    return error ? error : left;
}
