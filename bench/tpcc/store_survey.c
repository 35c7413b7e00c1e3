/* Reads every record that the census needs with `dump`, while no client runs. */
#include "bench/tpcc/session.h"
#include "bench/tpcc/store.h"

enum {
    ENTRIES_PER_DUMP = 2000,
    MOST_KEYS = 3,
};

struct survey {
    struct session *session;
    struct census *census;
    struct batch_handle handle;
    struct buffer folders; /* of struct record_name: those seen so far */
};

/* A record's name taken apart: numbers with `-` or `/` between them, and what follows. */
struct key {
    int64_t numbers[MOST_KEYS];
    size_t count;
    const char *suffix;
};

static struct key split_name(const char *name)
{
    struct key key = {0};
    while (key.count < MOST_KEYS) {
        const char *digits = name + (key.count && (*name == '-' || *name == '/'));
        size_t length = strspn(digits, "0123456789");
        uint64_t number;
        if (driver_parse_number(slice_of(digits, length), &number))
            break;
        key.numbers[key.count++] = (int64_t)number;
        name = digits + length;
    }
    key.suffix = name;
    return key;
}

/* Puts the facts of a record into the census. Indexes and constant records have none. */
static int note_record(struct census *census, enum tpcc_table table, struct key key,
                       struct decoder *bytes)
{
    int64_t w = key.numbers[0], d = key.numbers[1], id = key.numbers[2];
    struct row row;
    const int64_t *n = row.numbers;
    int error = 0;
    if (table == WAREHOUSE && strcmp(key.suffix, ".ytd") == 0) {
        layout_take(bytes, WAREHOUSE_YTD_LAYOUT, &row);
        error = census_note(census, FACT_WAREHOUSE, (int64_t[]){w, n[YTD_SUM]});
    } else if (table == DISTRICT && strcmp(key.suffix, ".ytd") == 0) {
        layout_take(bytes, DISTRICT_YTD_LAYOUT, &row);
        error = census_note(census, FACT_DISTRICT_YTD, (int64_t[]){w, d, n[YTD_SUM]});
    } else if (table == DISTRICT && strcmp(key.suffix, ".next") == 0) {
        layout_take(bytes, ORDER_ID_LAYOUT, &row);
        error = census_note(census, FACT_DISTRICT_NEXT, (int64_t[]){w, d, n[0]});
    } else if (table == CUSTOMER && !*key.suffix) {
        layout_take(bytes, CUSTOMER_LAYOUT, &row);
        error = census_note(
            census, FACT_CUSTOMER,
            (int64_t[]){w, d, id, n[CUSTOMER_BALANCE], n[CUSTOMER_YTD], n[CUSTOMER_DELIVERIES]});
    } else if (table == HISTORY) {
        layout_take(bytes, HISTORY_LAYOUT, &row);
        error = census_note(census, FACT_HISTORY, (int64_t[]){n[0], n[1], n[2], w, d, n[3]});
    } else if (table == NEW_ORDER) {
        error = census_note(census, FACT_NEW_ORDER, key.numbers);
    } else if (table == ORDERS && key.count) {
        layout_take(bytes, ORDER_LAYOUT, &row);
        error =
            census_note(census, FACT_ORDER,
                        (int64_t[]){w, d, id, n[ORDER_CUSTOMER], n[ORDER_CARRIER], n[ORDER_LINES]});
    } else if (table == STOCK) {
        layout_take(bytes, STOCK_LAYOUT, &row);
        error = census_note(census, FACT_STOCK, (int64_t[]){w, n[STOCK_YTD]});
    }
    while (table == ORDER_LINE && !error && bytes->rest.size &&
           layout_take(bytes, LINE_LAYOUT, &row))
        error =
            census_note(census, FACT_ORDER_LINE,
                        (int64_t[]){w, d, id, n[LINE_QUANTITY], n[LINE_AMOUNT], n[LINE_DELIVERED]});
    return bytes->failed ? -EBADMSG : error;
}

/* Takes the line `KIND SIZE NAME` and the bytes. `last` gets the name. */
static int take_entry(struct survey *survey, const struct record_name *folder,
                      char last[RECORD_NAME_SIZE])
{
    struct slice line, bytes;
    char text[2 * RECORD_NAME_SIZE], *name = text;
    uint64_t size;
    if (batch_handle_take_line(&survey->handle, &line) || line.size >= sizeof text)
        return session_blame(survey->session, folder, "not the benchmark's alone");
    *slice_copy(text, line) = '\0';
    bool is_folder = strcmp(strsep(&name, " "), "folder") == 0;
    const char *digits = strsep(&name, " ");
    if (!name || strlen(folder->text) + strlen(name) + 2 > RECORD_NAME_SIZE ||
        driver_parse_number(slice_text(digits), &size) ||
        batch_handle_take_bytes(&survey->handle, size, &bytes))
        return session_blame(survey->session, folder, "not the benchmark's alone");
    memcpy(last, name, strlen(name) + 1);

    struct record_name whole =
        record_name(folder->table, "%s%s%s", folder->text, name, is_folder ? "/" : "");
    if (is_folder) {
        buffer_append(&survey->folders, &whole, sizeof whole);
        return buffer_status(&survey->folders);
    }
    int error = note_record(survey->census, whole.table, split_name(whole.text),
                            &(struct decoder){.rest = bytes});
    return error == -EBADMSG ? session_blame(survey->session, &whole, "impossible") : error;
}

static int survey_folder(struct survey *survey, const struct record_name *folder)
{
    struct session *session = survey->session;
    char last[RECORD_NAME_SIZE] = "";
    for (;;) {
        buffer_printf(&survey->handle.request, "dump %s/%s %d %s\n",
                      session->tables->names[folder->table], folder->text, ENTRIES_PER_DUMP, last);
        size_t count = 0;
        int error = store_exchange(&session->connection, &survey->handle);
        if (!error)
            error = batch_handle_take_count(&survey->handle, &count);
        for (size_t i = 0; i < count && !error; i++)
            error = take_entry(survey, folder, last);
        if (error || count == 0)
            return error;
    }
}

int store_survey(struct connection *connection, struct census *census)
{
    struct survey survey = {.session = session_of(connection), .census = census};
    int error = batch_handle_open(&survey.handle, survey.session->tables->point);
    if (error)
        return error;
    for (enum tpcc_table table = WAREHOUSE; table <= STOCK && !error; table++)
        error = table == ITEM ? 0 : survey_folder(&survey, &(struct record_name){.table = table});
    for (size_t at = 0; at < survey.folders.size && !error; at += sizeof(struct record_name)) {
        struct record_name folder;
        memcpy(&folder, survey.folders.data + at, sizeof folder);
        error = survey_folder(&survey, &folder);
    }
    buffer_free(&survey.folders);
    batch_handle_close(&survey.handle);
    return error;
}
