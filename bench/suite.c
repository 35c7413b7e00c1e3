#include "bench/suite.h"

#include <stdlib.h>

#include "bench/schedule.h"
#include "bench/workload.h"
#include "cli/message.h"

struct suite {
    const struct settings *settings;
    /* The peers' in their order, and then the mount's. */
    struct subject subjects[MOST_CHOICES + 1];
    size_t count;
};

static int create_databases(struct suite *suite, const struct site *site)
{
    const struct settings *settings = suite->settings;
    struct schema schema;
    settings->workload->define(settings, &schema);
    for (size_t i = 0; i <= settings->peers.count; i++) {
        const struct system *system =
            i < settings->peers.count ? settings_peer(settings, i) : &tandemfs_system;
        struct subject *subject = &suite->subjects[i];
        int error = system->create(site, &schema, &subject->database);
        if (error)
            return error;
        suite->count++;
        if (settings->workload->ledger_size) {
            subject->ledger = calloc(1, settings->workload->ledger_size(settings));
            if (!subject->ledger)
                return MESSAGE_FAIL(-ENOMEM, "cannot keep track of the records");
        }
    }
    return 0;
}

static int destroy_databases(struct suite *suite)
{
    int first_error = 0;
    for (size_t i = 0; i < suite->count; i++) {
        struct database *database = suite->subjects[i].database;
        free(suite->subjects[i].ledger);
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
    const struct system *system = database->system;
    if (system->probes)
        return 0;
    const struct driver *driver = loader_of(settings, database);
    struct connection *connection;
    int error = driver->connect(database, &connection);
    if (error)
        return MESSAGE_FAIL(error, "cannot connect to %s", system->name);
    error = settings->workload->load(settings, connection);
    if (error && error != -EINTR)
        driver_explain(connection, error, "loading the tables");
    driver->disconnect(connection);
    return error || !system->settle ? error : system->settle(database);
}

static int audit(const struct settings *settings, const struct subject *subject)
{
    const struct system *system = subject->database->system;
    if (system->probes || !settings->workload->audit)
        return 0;
    const struct driver *driver = loader_of(settings, subject->database);
    struct connection *connection;
    int error = driver->connect(subject->database, &connection);
    if (error)
        return MESSAGE_FAIL(error, "cannot connect to %s", system->name);
    error = settings->workload->audit(settings, connection, subject->ledger);
    if (error && error != -EINTR)
        driver_explain(connection, error, "checking the tables");
    driver->disconnect(connection);
    return error;
}

static int measure_and_audit(const struct suite *suite)
{
    struct output output;
    output_init(&output, suite->settings);
    int error = suite->settings->steered ? schedule_steer(suite->subjects, &output)
                                         : schedule_run(suite->subjects, &output);
    for (size_t i = 0; i < suite->count && !error; i++)
        error = audit(suite->settings, &suite->subjects[i]);
    if (!error)
        error = output_finish(&output);
    output_free(&output);
    return error;
}

int suite_run(const struct settings *settings, const struct site *site)
{
    struct suite suite = {.settings = settings};
    int error = create_databases(&suite, site);
    for (size_t i = 0; i < suite.count && !error; i++)
        error = load(settings, suite.subjects[i].database);
    if (!error)
        error = measure_and_audit(&suite);
    int left = destroy_databases(&suite);
    return error ? error : left;
}
