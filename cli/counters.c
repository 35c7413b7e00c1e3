#include "cli/counters.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/parse.h"
#include "cli/path.h"

static int add_line(json_t *counters, char *line)
{
    line[strcspn(line, "\n")] = '\0';
    const char *name = strsep(&line, " ");
    if (!line)
        return -EBADMSG;
    uint64_t number;
    bool is_number = parse_number(line, 0, INT64_MAX, &number) == 0;
    json_t *value = is_number ? json_integer((json_int_t)number) : json_string(line);
    return json_object_set_new(counters, name, value) == 0 ? 0 : -ENOMEM;
}

static int add_lines(json_t *counters, FILE *file)
{
    char *line = NULL;
    size_t capacity = 0;
    int error = 0;
    while (!error && getline(&line, &capacity, file) > 0)
        error = add_line(counters, line);
    if (!error && ferror(file))
        error = last_error();
    free(line);
    return error;
}

int counters_read(const char *point, json_t **counters)
{
    char path[PATH_MAX];
    int error = path_join(path, point, ".stats");
    if (error)
        return error;
    FILE *file = fopen(path, "re");
    if (!file)
        return last_error();
    *counters = json_object();
    error = *counters ? add_lines(*counters, file) : -ENOMEM;
    fclose(file);
    if (error)
        json_decref(*counters);
    return error;
}

int counters_get(const json_t *counters, const char *name, uint64_t *value)
{
    const json_t *found = json_object_get(counters, name);
    if (!json_is_integer(found))
        return -ENODATA;
    *value = (uint64_t)json_integer_value(found);
    return 0;
}

uint64_t counters_latency_bound(const char *name)
{
    static const char prefix[] = "latency.within_us.";
    uint64_t bound;
    bool is_bucket = strncmp(name, prefix, sizeof prefix - 1) == 0 &&
                     parse_number(name + sizeof prefix - 1, 1, UINT64_MAX, &bound) == 0;
    return is_bucket ? bound : 0;
}
