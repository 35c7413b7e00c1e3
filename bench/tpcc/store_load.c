#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "bench/tpcc/population.h"
#include "bench/tpcc/session.h"
#include "bench/tpcc/store.h"

enum {
    ROWS_PER_COMMIT = MOST_PENDING / 4, /* a row makes at most three records */
};

struct namesake {
    char last[LAST_NAME_SIZE + 1];
    char first[LAST_NAME_SIZE + 1];
    int64_t id;
};

struct loader {
    struct session *session;
    const struct scale *scale;
    size_t uncommitted;
    struct namesake namesakes[MOST_CUSTOMERS]; /* of the district under way */
    struct buffer lines;                       /* of the order under way */
    struct record_name lines_name;
};

/* Commits now and then. */
static int count_row(struct loader *loader)
{
    if (++loader->uncommitted < ROWS_PER_COMMIT)
        return 0;
    loader->uncommitted = 0;
    int error = session_finish(loader->session, 0);
    if (!error)
        session_begin(loader->session, NULL);
    return error;
}

static int compare_namesakes(const void *a, const void *b)
{
    const struct namesake *left = a, *right = b;
    int order = strcmp(left->last, right->last);
    return order ? order : strcmp(left->first, right->first);
}

static int put_namesakes(struct loader *loader, int w, int d)
{
    struct namesake *all = loader->namesakes;
    int count = loader->scale->customers, error = 0;
    qsort(all, count, sizeof *all, compare_namesakes);
    for (int i = 0; i < count && !error; i++) {
        layout_append(&loader->session->value, NAMESAKE_LAYOUT, &all[i].id, NULL);
        if (i + 1 < count && strcmp(all[i].last, all[i + 1].last) == 0)
            continue;
        session_put_value(loader->session, record_name(CUSTOMER, "%d-%d.%s", w, d, all[i].last));
        error = count_row(loader);
    }
    return error;
}

static int put_customer(struct loader *loader, int w, int d, int c, const struct row *row)
{
    struct session *session = loader->session;
    session_put(session, record_name(CUSTOMER, "%d-%d-%d", w, d, c), CUSTOMER_LAYOUT,
                row->numbers + 3, row->texts);
    buffer_append_slice(&session->value, row->texts[CUSTOMER_DATA]);
    session_put_value(session, record_name(CUSTOMER, "%d-%d-%d.data", w, d, c));
    struct namesake *namesake = &loader->namesakes[c - 1];
    *namesake = (struct namesake){.id = c};
    slice_copy(namesake->last, row->texts[CUSTOMER_LAST]);
    slice_copy(namesake->first, row->texts[CUSTOMER_FIRST]);
    return c == loader->scale->customers ? put_namesakes(loader, w, d) : 0;
}

static int put_lines(struct loader *loader)
{
    int error = buffer_status(&loader->lines);
    if (error || loader->lines.size == 0)
        return error;
    buffer_append_slice(&loader->session->value, buffer_slice(&loader->lines));
    session_put_value(loader->session, loader->lines_name);
    buffer_reset(&loader->lines);
    return count_row(loader);
}

static int add_line(struct loader *loader, int w, int d, int o, const struct row *row)
{
    int error = 0;
    if (row->numbers[3] == 1) {
        error = put_lines(loader);
        loader->lines_name = record_name(ORDER_LINE, "%d-%d-%08d", w, d, o);
    }
    layout_append(&loader->lines, LINE_LAYOUT, row->numbers + 4, row->texts);
    return error;
}

static void put_district(struct loader *loader, int w, int d, const struct row *row)
{
    struct session *session = loader->session;
    session_put(session, record_name(DISTRICT, "%d-%d", w, d), PLACE_LAYOUT, row->numbers + 2,
                row->texts);
    session_put(session, record_name(DISTRICT, "%d-%d.ytd", w, d), DISTRICT_YTD_LAYOUT,
                (int64_t[]){row->numbers[3], loader->scale->customers}, NULL);
    session_put(session, record_name(DISTRICT, "%d-%d.next", w, d), ORDER_ID_LAYOUT,
                row->numbers + 4, NULL);
}

static int take_row(void *context, enum tpcc_table table, const struct row *row)
{
    struct loader *loader = context;
    struct session *session = loader->session;
    const int64_t *numbers = row->numbers;
    int w = (int)numbers[0], d = (int)numbers[1], id = (int)numbers[2], error = 0;
    switch (table) {
    case WAREHOUSE:
        session_put(session, record_name(table, "%d", w), PLACE_LAYOUT, numbers + 1, row->texts);
        session_put(session, record_name(table, "%d.ytd", w), WAREHOUSE_YTD_LAYOUT, numbers + 2,
                    NULL);
        break;
    case DISTRICT:
        put_district(loader, w, d, row);
        break;
    case CUSTOMER:
        error = put_customer(loader, w, d, id, row);
        break;
    case HISTORY:
        session_put(session, record_name(table, "%d-%d-%08d", w, d, id), HISTORY_LAYOUT,
                    (int64_t[]){w, d, id, numbers[5], numbers[6]}, row->texts);
        break;
    case NEW_ORDER:
        session_put_value(session, record_name(table, "%d-%d/%08d", w, d, id));
        break;
    case ORDERS:
        session_put(session, record_name(table, "%d-%d-%08d", w, d, id), ORDER_LAYOUT, numbers + 3,
                    NULL);
        session_put(session, record_name(table, "last-%d-%d-%" PRId64, w, d, numbers[3]),
                    ORDER_ID_LAYOUT, numbers + 2, NULL);
        break;
    case ORDER_LINE:
        return add_line(loader, w, d, id, row);
    case STOCK:
        session_put(session, record_name(table, "%d-%" PRId64, w, numbers[1]), STOCK_LAYOUT,
                    numbers + 2, row->texts);
        break;
    default:
        session_put(session, record_name(table, "%" PRId64, numbers[0]),
                    table == ITEM       ? ITEM_LAYOUT
                    : table == SUPPLIER ? SUPPLIER_LAYOUT
                                        : NATION_LAYOUT,
                    numbers + 1, row->texts);
    }
    return error ? error : count_row(loader);
}

int store_load(struct connection *connection, const struct scale *scale, uint64_t seed)
{
    struct loader *loader = calloc(1, sizeof *loader);
    if (!loader)
        return -ENOMEM;
    loader->session = session_of(connection);
    loader->scale = scale;
    session_begin(loader->session, NULL);
    int error = population_generate(scale, seed, take_row, loader);
    error = session_finish(loader->session, error ? error : put_lines(loader));
    buffer_free(&loader->lines);
    free(loader);
    return error;
}

int store_remove_folders(struct database *database, const struct scale *scale)
{
    const struct mount_tables *tables = mount_tables_of(database);
    int error = 0;
    for (int i = 0; i < scale->warehouses * DISTRICTS && !error; i++) {
        char folder[TABLE_NAME_SIZE + RECORD_NAME_SIZE], path[PATH_MAX];
        snprintf(folder, sizeof folder, "%s/%d-%d", tables->names[NEW_ORDER], i / DISTRICTS + 1,
                 i % DISTRICTS + 1);
        if (path_join(path, tables->point, folder) == 0 && access(path, F_OK) == 0)
            error = mount_tables_remove_folder(tables->point, folder);
    }
    return error;
}
