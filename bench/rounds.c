#include "bench/rounds.h"

#include <stdlib.h>

#include "bench/settings.h"

#define RATE "commits_per_second"

/* The numbers that the rounds have for one figure, from the lowest up. */
struct series {
    double values[MOST_ROUNDS];
    size_t count;
    bool is_whole;
};

static int compare(const void *a, const void *b)
{
    double left = *(const double *)a, right = *(const double *)b;
    return (left > right) - (left < right);
}

/* The figure is in the object `group` of each row, or else in the row itself. */
static struct series collect(const json_t *rounds, const char *group, const char *key)
{
    INVARIANT(json_array_size(rounds) <= MOST_ROUNDS);
    struct series series = {.is_whole = true};
    for (size_t i = 0; i < json_array_size(rounds); i++) {
        const json_t *row = json_array_get(rounds, i);
        const json_t *value = json_object_get(group ? json_object_get(row, group) : row, key);
        if (json_is_number(value))
            series.values[series.count++] = json_number_value(value);
        series.is_whole &= !json_is_real(value);
    }
    qsort(series.values, series.count, sizeof *series.values, compare);
    return series;
}

static double median_of(const struct series *series)
{
    size_t count = series->count;
    return count ? (series->values[(count - 1) / 2] + series->values[count / 2]) / 2 : 0;
}

static bool set_median(json_t *object, const json_t *rounds, const char *group, const char *key)
{
    struct series series = collect(rounds, group, key);
    double median = median_of(&series);
    return series.count == 0 ||
           json_object_set_new(object, key,
                               series.is_whole ? json_integer((json_int_t)median)
                                               : json_real(median)) == 0;
}

double rounds_rate(const json_t *rounds)
{
    struct series rates = collect(rounds, NULL, RATE);
    return median_of(&rates);
}

json_t *rounds_summarise(json_t *rounds)
{
    static const char *const measured[] = {"seconds", "commits", RATE,     "p50_us",
                                           "p99_us",  "max_us",  "aborts", "commits_per_sync"};
    json_t *first = json_array_get(rounds, 0);
    json_t *row = json_deep_copy(first);
    if (!row)
        return NULL;
    bool complete = true;
    for (size_t i = 0; i < COUNT_OF(measured); i++)
        complete &= set_median(row, rounds, NULL, measured[i]);
    json_t *figures = json_object_get(first, "figures");
    for (void *at = json_object_iter(figures); at; at = json_object_iter_next(figures, at))
        complete &= set_median(json_object_get(row, "figures"), rounds, "figures",
                               json_object_iter_key(at));
    struct series rates = collect(rounds, NULL, RATE);
    complete &= json_object_set_new(row, "lowest", json_real(rates.values[0])) == 0;
    complete &= json_object_set_new(row, "highest", json_real(rates.values[rates.count - 1])) == 0;
    if (json_array_size(rounds) > 1) {
        json_array_clear(json_object_get(row, "timeline"));
        complete &= json_object_set(row, "rounds", rounds) == 0;
    }
    if (complete)
        return row;
    json_decref(row);
    return NULL;
}
