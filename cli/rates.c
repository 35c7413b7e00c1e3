#include "cli/rates.h"

#include <math.h>
#include <stdio.h>
#include <time.h>

struct span {
    json_t *before;
    json_t *after;
};

static double level(const json_t *counters, const char *name)
{
    return json_number_value(json_object_get(counters, name));
}

/* A member of a cluster that reopens its store counts from zero again. */
static double rise(struct span span, const char *name)
{
    double before = level(span.before, name), after = level(span.after, name);
    return after < before ? after : after - before;
}

/* In milliseconds. Within a bucket the requests are taken to be spread evenly. Beyond the last, it
 * gives that bound. */
static double latency_quantile(struct span span, double share)
{
    double rank = share * rise(span, "latency.count"), low = 0, below = 0;
    if (rank == 0)
        return NAN;
    const char *name;
    json_t *value;
    json_object_foreach(span.after, name, value)
    {
        double high = (double)counters_latency_bound(name) / 1e3, within = rise(span, name);
        if (high == 0)
            continue;
        if (within >= rank)
            return low + (high - low) * (rank - below) / (within - below);
        low = high;
        below = within;
    }
    return low;
}

/* One lookup can read several pages, if it lacks inner ones too. */
static double pool_hit_percent(struct span span)
{
    double lookups = rise(span, "pool.lookups");
    double misses = rise(span, "pool.reads") - rise(span, "pool.reads_ahead");
    return lookups == 0 ? NAN : misses > lookups ? 0 : 100 * (1 - misses / lookups);
}

static bool add_cluster(json_t *rates, const json_t *counters)
{
    json_t *role = json_object_get(counters, "role");
    return !role ||
           json_object_update_new(rates, json_pack("{sOsIsb}", "role", role, "lag",
                                                   (json_int_t)level(counters, "cluster.lag"),
                                                   "etcd_reachable",
                                                   level(counters, "cluster.connected") != 0)) == 0;
}

json_t *rates_between(json_t *before, json_t *after, double seconds)
{
    struct span span = {before, after};
    double commits =
        rise(span, "commits.hot") + rise(span, "commits.bulk") + rise(span, "commits.cross");
    double syncs = rise(span, "log.hot.syncs") + rise(span, "log.bulk.syncs");
    double open = level(after, "txns.open");
    const struct {
        const char *name;
        double value;
    } figures[] = {
        {"seconds", seconds},
        {"commits_per_second", commits / seconds},
        {"conflicts_per_second", rise(span, "conflicts") / seconds},
        {"calls_per_second", rise(span, "procs.calls") / seconds},
        {"syncs_per_second", syncs / seconds},
        {"p50_ms", latency_quantile(span, 0.5)},
        {"p99_ms", latency_quantile(span, 0.99)},
        {"pool_hit_percent", pool_hit_percent(span)},
        {"oldest_seconds", open ? level(after, "txns.oldest_ms") / 1e3 : NAN},
    };
    json_t *rates = json_pack("{sIsIsb}", "time", (json_int_t)time(NULL), "open", (json_int_t)open,
                              "failed", level(after, "failed") != 0);
    bool complete = rates && add_cluster(rates, after);
    for (size_t i = 0; complete && i < COUNT_OF(figures); i++) {
        json_t *value = isnan(figures[i].value) ? json_null() : json_real(figures[i].value);
        complete = json_object_set_new(rates, figures[i].name, value) == 0;
    }
    if (complete)
        return rates;
    json_decref(rates);
    return NULL;
}

static const struct {
    const char *heading;
    const char *name;
    int width;
    int decimals;
} columns[] = {
    {"commit/s", "commits_per_second", 8, 0},
    {"conflict/s", "conflicts_per_second", 10, 0},
    {"call/s", "calls_per_second", 7, 0},
    {"sync/s", "syncs_per_second", 6, 0},
    {"p50-ms", "p50_ms", 7, 2},
    {"p99-ms", "p99_ms", 7, 2},
    {"pool-%", "pool_hit_percent", 6, 1},
    {"open", "open", 4, 0},
    {"oldest-s", "oldest_seconds", 8, 1},
};

void rates_print_heading(const json_t *counters)
{
    printf("%-8s", "time");
    for (size_t i = 0; i < COUNT_OF(columns); i++)
        printf(" %*s", columns[i].width, columns[i].heading);
    if (json_object_get(counters, "role"))
        printf(" %-7s %6s", "role", "lag");
    putchar('\n');
}

void rates_print_row(const json_t *rates)
{
    time_t when = json_integer_value(json_object_get(rates, "time"));
    struct tm local = {0};
    localtime_r(&when, &local);
    printf("%02d:%02d:%02d", local.tm_hour, local.tm_min, local.tm_sec);
    for (size_t i = 0; i < COUNT_OF(columns); i++) {
        const json_t *value = json_object_get(rates, columns[i].name);
        if (json_is_number(value))
            printf(" %*.*f", columns[i].width, columns[i].decimals, json_number_value(value));
        else
            printf(" %*s", columns[i].width, "-");
    }
    const char *role = json_string_value(json_object_get(rates, "role"));
    if (role)
        printf(" %-7s %6.0f", role, level(rates, "lag"));
    if (json_is_false(json_object_get(rates, "etcd_reachable")))
        printf("  etcd is unreachable");
    puts(json_is_true(json_object_get(rates, "failed")) ? "  the store has failed" : "");
}
