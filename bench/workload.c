#include "bench/workload.h"

static struct table table_of(const struct settings *settings, size_t table)
{
    bool hot = settings->engines.items[table];
    return (struct table){hot ? "hot" : "bulk", hot};
}

void workload_define_by_engine(const struct settings *settings, struct schema *schema)
{
    schema->count = settings->engines.count;
    for (size_t i = 0; i < schema->count; i++)
        schema->tables[i] = table_of(settings, i);
}

size_t workload_count_engines(const struct settings *settings)
{
    return settings->engines.count;
}

json_t *workload_describe_engine(const struct settings *settings, size_t table)
{
    return json_pack("{s:s}", "engine", table_of(settings, table).name);
}
