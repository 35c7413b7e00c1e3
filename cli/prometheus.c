#include "cli/prometheus.h"

#include <ctype.h>
#include <fnmatch.h>
#include <stdio.h>
#include <string.h>

#define LATENCY "tandemfs_latency_seconds"
#define ROLE "tandemfs_role"

/* The counters that only ever rise. The others are gauges. */
static const char *const totals[] = {
    "bulk.buried",   "bulk.inlined",   "bulk.instant_commits", "bulk.merges", "bulk.splits",
    "checkpoints.*", "cluster.copies", "cluster.rollbacks",    "commits.*",   "conflicts",
    "csr.lookups",   "hot.burials",    "hot.collector_visits", "log.*.syncs", "pool.evictions",
    "pool.lookups",  "pool.reads*",    "pool.set_aside",       "pool.write*", "procs.*",
};

static bool is_total(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(totals); i++) {
        if (fnmatch(totals[i], name, 0) == 0)
            return true;
    }
    return false;
}

static bool is_utf8(const char *text)
{
    json_t *string = json_string(text);
    bool valid = string;
    json_decref(string);
    return valid;
}

/* The format takes only UTF-8, so other bytes become %XX. */
static void print_label(const char *before, const char *value)
{
    bool valid = is_utf8(value);
    printf("%s=\"", before);
    for (const unsigned char *at = (const unsigned char *)value; *at; at++) {
        if (*at == '"' || *at == '\\' || *at == '\n')
            printf("\\%c", *at == '\n' ? 'n' : *at);
        else
            printf(*at < 0x80 || valid ? "%c" : "%%%02X", *at);
    }
    putchar('"');
}

static void print_metric(const char *name, const json_t *value, const char *point)
{
    bool total = is_total(name), in_ms = fnmatch("*_ms", name, 0) == 0;
    char metric[128];
    snprintf(metric, sizeof metric, "tandemfs_%.*s%s", (int)strlen(name) - (in_ms ? 3 : 0), name,
             total   ? "_total"
             : in_ms ? "_seconds"
                     : "");
    for (char *at = metric; *at; at++) {
        if (!isalnum((unsigned char)*at))
            *at = '_';
    }
    printf("# HELP %s The line %s of .stats; see tandemfs(7).\n", metric, name);
    printf("# TYPE %s %s\n%s", metric, total ? "counter" : "gauge", metric);
    print_label("{mount", point);
    if (json_is_string(value)) {
        print_label(",value", json_string_value(value));
        printf("} 1\n");
    } else if (in_ms) {
        printf("} %.3f\n", json_number_value(value) / 1e3);
    } else {
        printf("} %" JSON_INTEGER_FORMAT "\n", json_integer_value(value));
    }
}

/* Both series always exist, so that an alert can count the primaries down to zero. */
static void print_role(const char *role, const char *point)
{
    static const char *const roles[] = {"primary", "replica"};
    printf("# HELP " ROLE " 1 for the role that the mount has in its cluster, 0 for the other.\n");
    printf("# TYPE " ROLE " gauge\n");
    for (size_t i = 0; i < COUNT_OF(roles); i++) {
        print_label(ROLE "{mount", point);
        printf(",role=\"%s\"} %d\n", roles[i], strcmp(role, roles[i]) == 0);
    }
}

static void print_latency(json_t *counters, const char *point)
{
    json_int_t count = json_integer_value(json_object_get(counters, "latency.count"));
    printf("# HELP " LATENCY " Requests that waited for a commit, from start to answer.\n");
    printf("# TYPE " LATENCY " histogram\n");
    const char *name;
    json_t *value;
    json_object_foreach(counters, name, value)
    {
        uint64_t bound = counters_latency_bound(name);
        if (!bound)
            continue;
        print_label(LATENCY "_bucket{mount", point);
        printf(",le=\"%g\"} %" JSON_INTEGER_FORMAT "\n", (double)bound / 1e6,
               json_integer_value(value));
    }
    print_label(LATENCY "_bucket{mount", point);
    printf(",le=\"+Inf\"} %" JSON_INTEGER_FORMAT "\n", count);
    print_label(LATENCY "_sum{mount", point);
    printf("} %.6f\n", json_number_value(json_object_get(counters, "latency.sum_us")) / 1e6);
    print_label(LATENCY "_count{mount", point);
    printf("} %" JSON_INTEGER_FORMAT "\n", count);
}

void prometheus_print(json_t *counters, const char *point)
{
    const char *name;
    json_t *value;
    json_object_foreach(counters, name, value)
    {
        if (strcmp(name, "role") == 0 && json_is_string(value))
            print_role(json_string_value(value), point);
        else if (fnmatch("latency.*", name, 0) != 0)
            print_metric(name, value, point);
    }
    print_latency(counters, point);
}
