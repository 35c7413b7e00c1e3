#include "bench/tpcc/population.h"

#include "bench/tpcc/chance.h"
#include "cli/interrupt.h"

enum {
    LOAD_DATE = 1700000000,
    ROWS_PER_SIGNAL_CHECK = 1000,
};

const struct table_shape table_shapes[TPCC_TABLES] = {
    [WAREHOUSE] = {"warehouse", 3, 6},   [DISTRICT] = {"district", 5, 6},
    [CUSTOMER] = {"customer", 10, 11},   [HISTORY] = {"history", 7, 1},
    [NEW_ORDER] = {"new_order", 3, 0},   [ORDERS] = {"orders", 8, 0},
    [ORDER_LINE] = {"order_line", 9, 1}, [ITEM] = {"item", 3, 2},
    [STOCK] = {"stock", 6, 11},          [SUPPLIER] = {"supplier", 3, 3},
    [NATION] = {"nation", 2, 1},
};

struct generator {
    const struct scale *scale;
    uint64_t seed;
    uint64_t random;
    row_taker *take;
    void *context;
    int error; /* the first; after it no row is handed out */
    uint64_t row_count;

    enum tpcc_table table;
    struct row row;
    size_t number_count;
    size_t text_count;
    char letters[1024]; /* of the row's texts */
    size_t letter_count;
};

static void add_number(struct generator *generator, int64_t number)
{
    generator->row.numbers[generator->number_count++] = number;
}

static void add_between(struct generator *generator, int least, int most)
{
    add_number(generator, chance_between(&generator->random, least, most));
}

static char *add_room(struct generator *generator, size_t size)
{
    char *text = generator->letters + generator->letter_count;
    generator->letter_count += size;
    INVARIANT(generator->letter_count <= sizeof generator->letters);
    generator->row.texts[generator->text_count++] = slice_of(text, size);
    return text;
}

static void add_text(struct generator *generator, const char *text)
{
    slice_copy(add_room(generator, strlen(text)), slice_text(text));
}

static char *add_drawn(struct generator *generator, const char *alphabet, size_t size)
{
    char *text = add_room(generator, size);
    size_t choices = strlen(alphabet);
    uint64_t bits = 0;
    for (size_t i = 0; i < size; i++) {
        bits = i % 4 ? bits >> 16 : random_next(&generator->random);
        text[i] = alphabet[(bits & UINT16_MAX) * choices >> 16];
    }
    return text;
}

static char *add_letters(struct generator *generator, int least, int most)
{
    return add_drawn(generator, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789",
                     chance_between(&generator->random, least, most));
}

static char *add_digits(struct generator *generator, size_t size)
{
    return add_drawn(generator, "0123456789", size);
}

/* Two streets, a city, a state and a zip code. */
static void add_address(struct generator *generator)
{
    for (int i = 0; i < 3; i++)
        add_letters(generator, 10, 20);
    add_letters(generator, 2, 2);
    slice_copy(add_digits(generator, 9) + 4, slice_text("11111"));
}

static void add_brand_data(struct generator *generator)
{
    struct slice brand = slice_text("ORIGINAL");
    int size = chance_between(&generator->random, 26, 50);
    char *data = add_letters(generator, size, size);
    if (chance_percent(&generator->random, 10))
        slice_copy(data + chance_between(&generator->random, 0, size - (int)brand.size), brand);
}

static void end_row(struct generator *generator)
{
    const struct table_shape *shape = &table_shapes[generator->table];
    INVARIANT(generator->number_count == shape->numbers && generator->text_count == shape->texts);
    if (!generator->error)
        generator->error = generator->take(generator->context, generator->table, &generator->row);
    if (!generator->error && ++generator->row_count % ROWS_PER_SIGNAL_CHECK == 0 &&
        interrupt_pending())
        generator->error = -EINTR;
    generator->number_count = generator->text_count = generator->letter_count = 0;
}

static void add_key(struct generator *generator, int warehouse, int district, int id)
{
    add_number(generator, warehouse);
    add_number(generator, district);
    add_number(generator, id);
}

static void make_warehouse(struct generator *generator, int warehouse)
{
    add_number(generator, warehouse);
    add_between(generator, 0, 2000);
    add_number(generator, (int64_t)DISTRICTS * generator->scale->customers * FIRST_PAYMENT);
    add_letters(generator, 6, 10);
    add_address(generator);
    end_row(generator);
}

static void make_district(struct generator *generator, int warehouse, int district)
{
    add_number(generator, warehouse);
    add_number(generator, district);
    add_between(generator, 0, 2000);
    add_number(generator, generator->scale->customers * FIRST_PAYMENT);
    add_number(generator, generator->scale->customers + 1);
    add_letters(generator, 6, 10);
    add_address(generator);
    end_row(generator);
}

static void make_customers(struct generator *generator, int warehouse, int district)
{
    const struct scale *scale = generator->scale;
    for (int id = 1; id <= scale->customers; id++) {
        add_key(generator, warehouse, district, id);
        add_number(generator, -FIRST_PAYMENT);
        add_number(generator, FIRST_PAYMENT);
        add_number(generator, 1);
        add_number(generator, 0);
        add_between(generator, 0, 5000);
        add_number(generator, 5000000);
        add_number(generator, LOAD_DATE);
        add_text(generator, chance_percent(&generator->random, 10) ? "BC" : "GC");
        char name[LAST_NAME_SIZE];
        chance_spell_name(id <= scale->last_names
                              ? id - 1
                              : chance_name_number(&generator->random, scale, NAME_SHIFT_OF_LOAD),
                          name);
        add_text(generator, name);
        add_letters(generator, 8, 16);
        add_text(generator, "OE");
        add_address(generator);
        add_digits(generator, 16);
        add_letters(generator, 300, CUSTOMER_DATA_SIZE);
        end_row(generator);
    }
}

static void make_history(struct generator *generator, int warehouse, int district)
{
    for (int id = 1; id <= generator->scale->customers; id++) {
        add_key(generator, warehouse, district, id);
        add_number(generator, warehouse);
        add_number(generator, district);
        add_number(generator, FIRST_PAYMENT);
        add_number(generator, LOAD_DATE);
        add_letters(generator, 12, 24);
        end_row(generator);
    }
}

static void make_new_orders(struct generator *generator, int warehouse, int district)
{
    for (int id = generator->scale->delivered + 1; id <= generator->scale->customers; id++) {
        add_key(generator, warehouse, district, id);
        end_row(generator);
    }
}

/* Two tables need this, so it has numbers of its own. */
static int count_lines(const struct generator *generator, int warehouse, int district, int order)
{
    uint64_t random = generator->seed;
    random = random_next(&random) + (warehouse * DISTRICTS + district) * MOST_CUSTOMERS + order;
    return chance_between(&random, FEWEST_ORDER_LINES, MOST_ORDER_LINES);
}

static void make_orders(struct generator *generator, int warehouse, int district)
{
    const struct scale *scale = generator->scale;
    int customers[MOST_CUSTOMERS] = {0};
    for (int i = 0; i < scale->customers; i++) {
        int other = chance_between(&generator->random, 0, i);
        customers[i] = customers[other];
        customers[other] = i + 1;
    }
    for (int id = 1; id <= scale->customers; id++) {
        add_key(generator, warehouse, district, id);
        add_number(generator, customers[id - 1]);
        add_number(generator,
                   id <= scale->delivered ? chance_between(&generator->random, 1, 10) : 0);
        add_number(generator, count_lines(generator, warehouse, district, id));
        add_number(generator, 1);
        add_number(generator, LOAD_DATE);
        end_row(generator);
    }
}

static void make_order_lines(struct generator *generator, int warehouse, int district)
{
    const struct scale *scale = generator->scale;
    for (int id = 1; id <= scale->customers; id++) {
        bool delivered = id <= scale->delivered;
        int count = count_lines(generator, warehouse, district, id);
        for (int number = 1; number <= count; number++) {
            add_key(generator, warehouse, district, id);
            add_number(generator, number);
            add_between(generator, 1, scale->items);
            add_number(generator, warehouse);
            add_number(generator, 5);
            add_number(generator, delivered ? 0 : chance_between(&generator->random, 1, 999999));
            add_number(generator, delivered ? LOAD_DATE : 0);
            add_letters(generator, 24, 24);
            end_row(generator);
        }
    }
}

static void make_item(struct generator *generator, int id)
{
    add_number(generator, id);
    add_between(generator, 100, 10000);
    add_between(generator, 1, 10000);
    add_letters(generator, 14, 24);
    add_brand_data(generator);
    end_row(generator);
}

static void make_stock(struct generator *generator, int warehouse)
{
    for (int id = 1; id <= generator->scale->items; id++) {
        add_number(generator, warehouse);
        add_number(generator, id);
        add_between(generator, 10, 100);
        for (int i = 0; i < 3; i++)
            add_number(generator, 0);
        for (int i = 0; i < DISTRICTS; i++)
            add_letters(generator, 24, 24);
        add_brand_data(generator);
        end_row(generator);
    }
}

static void make_supplier(struct generator *generator, int id)
{
    add_number(generator, id);
    add_between(generator, 1, NATIONS);
    add_between(generator, -99999, 999999);
    add_letters(generator, 25, 25);
    add_letters(generator, 10, 40);
    add_digits(generator, 15);
    end_row(generator);
}

static void make_nation(struct generator *generator, int id)
{
    add_number(generator, id);
    add_number(generator, id % REGIONS + 1);
    add_letters(generator, 5, 25);
    end_row(generator);
}

static void for_each(struct generator *generator, enum tpcc_table table, int count,
                     void (*make)(struct generator *generator, int id))
{
    generator->table = table;
    for (int id = 1; id <= count && !generator->error; id++)
        make(generator, id);
}

static void for_districts(struct generator *generator, enum tpcc_table table,
                          void (*make)(struct generator *generator, int warehouse, int district))
{
    generator->table = table;
    for (int i = 0; i < generator->scale->warehouses * DISTRICTS && !generator->error; i++)
        make(generator, i / DISTRICTS + 1, i % DISTRICTS + 1);
}

int population_generate(const struct scale *scale, uint64_t seed, row_taker *take, void *context)
{
    struct generator generator = {
        .scale = scale, .seed = seed, .random = seed, .take = take, .context = context};
    for_each(&generator, WAREHOUSE, scale->warehouses, make_warehouse);
    for_districts(&generator, DISTRICT, make_district);
    for_districts(&generator, CUSTOMER, make_customers);
    for_districts(&generator, HISTORY, make_history);
    for_districts(&generator, NEW_ORDER, make_new_orders);
    for_districts(&generator, ORDERS, make_orders);
    for_districts(&generator, ORDER_LINE, make_order_lines);
    for_each(&generator, ITEM, scale->items, make_item);
    for_each(&generator, STOCK, scale->warehouses, make_stock);
    for_each(&generator, SUPPLIER, scale->suppliers, make_supplier);
    for_each(&generator, NATION, scale->suppliers ? NATIONS : 0, make_nation);
    return generator.error;
}
