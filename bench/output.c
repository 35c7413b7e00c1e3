/* Every row is first built as a JSON object, and the table is drawn from that, so the two forms
 * cannot disagree. */
#include "bench/output.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/clock.h"
#include "bench/rounds.h"
#include "bench/workload.h"
#include "cli/message.h"

enum {
    TEXT_LABEL_WIDTH = 10,
    NUMBER_LABEL_WIDTH = 4,
    FIGURE_WIDTH = 9,
    RATIO_WIDTH = 11,
    RATIO_DECIMALS = 2,
    JSON_DIGITS = 7,
};

/* A negative width aligns to the left. */
static const struct column {
    const char *key;
    const char *heading;
    int width;
    int decimals;
    bool needs_rounds;
} columns[] = {
    {"system", "system", .width = -8},
    {"mode", "mode", .width = -5},
    {"clients", "clients", .width = 7},
    {"commits_per_second", "commits/s", .width = 10},
    {"lowest", "lowest", .width = 8, .needs_rounds = true},
    {"highest", "highest", .width = 8, .needs_rounds = true},
    {"p50_us", "p50 us", .width = 8},
    {"p99_us", "p99 us", .width = 8},
    {"aborts", "aborts", .width = 7},
    {"commits_per_sync", "commits/sync", .width = 12, .decimals = 1},
};

static json_t *quotient(double dividend, double divisor)
{
    return divisor > 0 ? json_real(dividend / divisor) : json_null();
}

static json_t *make_ratios(const struct settings *settings, double rate, const double *peer_rates)
{
    json_t *ratios = json_object();
    for (size_t i = 0; peer_rates && i < settings->peers.count; i++) {
        const char *name = settings_peer(settings, i)->name;
        if (json_object_set_new(ratios, name, quotient(rate, peer_rates[i])) < 0) {
            json_decref(ratios);
            return NULL;
        }
    }
    return ratios;
}

static json_t *make_timeline(const struct result *result)
{
    json_t *timeline = json_array();
    for (size_t at = 0; at < result->timeline.size; at += sizeof(struct sample)) {
        struct sample sample;
        memcpy(&sample, result->timeline.data + at, sizeof sample);
        json_t *item = json_pack("{s:f, s:I, s:f}", "seconds", (double)sample.end / (double)SECOND,
                                 "commits", (json_int_t)sample.commits, "max_us",
                                 (double)sample.worst / (double)MICROSECOND);
        if (json_array_append_new(timeline, item) < 0) {
            json_decref(timeline);
            return NULL;
        }
    }
    return timeline;
}

json_t *output_describe(const struct trial *trial, const struct result *result,
                        const double *peer_rates)
{
    const struct settings *settings = trial->settings;
    const struct {
        const char *key;
        json_t *value;
    } fields[] = {
        {"variant", settings->workload->describe(settings, trial->variant)},
        {"system", json_string(trial->database->system->name)},
        {"mode", json_string(trial->driver->mode)},
        {"clients", json_integer(trial->clients)},
        {"seconds", quotient((double)result->elapsed, (double)SECOND)},
        {"commits", json_integer((json_int_t)result->commits)},
        {"commits_per_second", json_real(result->rate)},
        {"p50_us", quotient((double)result->p50, (double)MICROSECOND)},
        {"p99_us", quotient((double)result->p99, (double)MICROSECOND)},
        {"max_us", quotient((double)result->worst, (double)MICROSECOND)},
        {"aborts", json_integer((json_int_t)result->aborts)},
        {"commits_per_sync", quotient((double)result->commits, (double)result->syncs)},
        {"figures", json_incref(result->figures)},
        {"ratios", make_ratios(settings, result->rate, peer_rates)},
        {"start_ns", json_integer((json_int_t)result->start)},
        {"timeline", make_timeline(result)},
    };
    json_t *row = json_object();
    bool complete = true;
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        complete &= json_object_set_new(row, fields[i].key, fields[i].value) == 0;
    if (complete)
        return row;
    json_decref(row);
    return NULL;
}

/* Prints a cell of the heading if `heading` is given, and otherwise one of the row. */
static void print_cell(const char *heading, const json_t *value, int width, int decimals)
{
    if (heading || json_is_string(value))
        printf("%*s", width, heading ? heading : json_string_value(value));
    else if (json_is_number(value))
        printf("%*.*f", width, decimals, json_number_value(value));
    else
        printf("%*s", width, "-");
}

/* Room for the heading, and for the label of every variant. */
static int label_width(const struct settings *settings, const char *key, bool is_text)
{
    size_t width = max_u64(strlen(key), is_text ? TEXT_LABEL_WIDTH : NUMBER_LABEL_WIDTH);
    for (size_t i = 0; is_text && i < settings->workload->count_variants(settings); i++) {
        json_t *labels = settings->workload->describe(settings, i);
        width = max_u64(width, json_string_length(json_object_get(labels, key)));
        json_decref(labels);
    }
    return is_text ? -(int)width : (int)width;
}

static void print_line(const struct settings *settings, const json_t *row, bool is_heading)
{
    json_t *labels = json_object_get(row, "variant");
    for (void *at = json_object_iter(labels); at; at = json_object_iter_next(labels, at)) {
        const json_t *label = json_object_iter_value(at);
        const char *key = json_object_iter_key(at);
        print_cell(is_heading ? key : NULL, label,
                   label_width(settings, key, json_is_string(label)), 0);
        putchar(' ');
    }
    for (const struct column *column = columns; column < columns + COUNT_OF(columns); column++) {
        if (column->needs_rounds && settings->rounds == 1)
            continue;
        putchar(' ');
        print_cell(is_heading ? column->heading : NULL, json_object_get(row, column->key),
                   column->width, column->decimals);
    }
    json_t *figures = json_object_get(row, "figures");
    for (void *at = json_object_iter(figures); at; at = json_object_iter_next(figures, at)) {
        const char *name = json_object_iter_key(at);
        const json_t *figure = json_object_iter_value(at);
        putchar(' ');
        print_cell(is_heading ? name : NULL, figure, (int)max_u64(strlen(name), FIGURE_WIDTH),
                   json_is_real(figure));
    }
    for (size_t i = 0; i < settings->peers.count; i++) {
        const char *name = settings_peer(settings, i)->name;
        char heading[32];
        snprintf(heading, sizeof heading, "vs %s", name);
        const json_t *ratio = json_object_get(json_object_get(row, "ratios"), name);
        putchar(' ');
        print_cell(is_heading ? heading : NULL, ratio, RATIO_WIDTH, RATIO_DECIMALS);
    }
    putchar('\n');
}

static void print_row(struct output *output, const json_t *row)
{
    const struct settings *settings = output->settings;
    size_t figure_count = json_object_size(json_object_get(row, "figures"));
    if (!output->has_heading) {
        printf("%s: ", settings->workload->name);
        if (settings->records)
            printf("%" PRIu64 " records, ", settings->records);
        printf("%g s for each row, seed %" PRIu64, (double)settings->duration / (double)SECOND,
               settings->seed);
        if (settings->rounds > 1)
            printf(", medians of %" PRIu64 " rounds", settings->rounds);
        putchar('\n');
        if (settings->workload->note)
            puts(settings->workload->note);
    }
    /* A probe has none of the workload's own figures. */
    if (!output->has_heading || figure_count != output->figure_count)
        print_line(settings, row, true);
    output->has_heading = true;
    output->figure_count = figure_count;
    print_line(settings, row, false);
    fflush(stdout);
}

/* Takes over the reference to `value`. */
static int print_json(json_t *value, size_t layout)
{
    if (!value)
        return MESSAGE_FAIL(-ENOMEM, "cannot print the results");
    int error = 0;
    if (json_dumpf(value, stdout, layout | JSON_REAL_PRECISION(JSON_DIGITS)) < 0 ||
        putchar('\n') == EOF || fflush(stdout) == EOF)
        error = MESSAGE_FAIL(last_error(), "cannot write to standard output");
    json_decref(value);
    return error;
}

void output_init(struct output *output, const struct settings *settings)
{
    *output = (struct output){.settings = settings, .rows = json_array()};
}

void output_free(struct output *output)
{
    json_decref(output->rows);
}

int output_announce(const struct settings *settings, const struct mount_tables *tables)
{
    json_t *names = json_array();
    json_t *variants = json_array();
    bool complete = true;
    for (size_t i = 0; i < tables->count; i++)
        complete &= json_array_append_new(names, json_string(tables->names[i])) == 0;
    for (size_t i = 0; i < settings->workload->count_variants(settings); i++)
        complete &= json_array_append_new(variants, settings->workload->describe(settings, i)) == 0;
    json_t *whole =
        complete ? json_pack("{s:O, s:O}", "tables", names, "variants", variants) : NULL;
    json_decref(names);
    json_decref(variants);
    return print_json(whole, JSON_COMPACT);
}

int output_add(struct output *output, json_t *rounds, const double *peer_rates)
{
    json_t *row = rounds_summarise(rounds);
    json_t *ratios = make_ratios(output->settings, rounds_rate(rounds), peer_rates);
    if (json_object_set_new(row, "ratios", ratios) < 0) {
        json_decref(row);
        return MESSAGE_FAIL(-ENOMEM, "cannot keep the results");
    }
    if (output->settings->steered)
        return print_json(row, JSON_COMPACT);
    if (json_array_append_new(output->rows, row) < 0)
        return MESSAGE_FAIL(-ENOMEM, "cannot keep the results");
    if (!output->settings->json)
        print_row(output, row);
    return 0;
}

int output_finish(struct output *output)
{
    const struct settings *settings = output->settings;
    if (!settings->json || settings->steered)
        return 0;
    json_t *whole = json_pack("{s:s, s:s*, s:I, s:I, s:I, s:O}", "workload",
                              settings->workload->name, "note", settings->workload->note, "records",
                              (json_int_t)settings->records, "seed", (json_int_t)settings->seed,
                              "rounds", (json_int_t)settings->rounds, "results", output->rows);
    return print_json(whole, JSON_INDENT(2));
}
