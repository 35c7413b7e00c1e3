/* Readers, the writer, write-back and checkpoints, all at once in a small pool. */
#include <sched.h>

#include "base/ticker.h"
#include "tests/unit/support/fixture.h"
#include "tests/unit/support/grove.h"

enum {
    KEYS = 3000,
    LASTING = 8, /* keys that are multiples of this are never erased */
    READERS = 3,
    PASSES = 6,
    VALUE_MAX = 900,
};

struct crowd {
    struct grove grove;
    _Atomic uint64_t next_seed;
    _Atomic bool stopping;
    pthread_mutex_t writer; /* guards the rest */
    uint32_t stamps[KEYS];  /* 0 for a key that is absent */
    uint32_t frozen[KEYS];
};

static struct slice key_of(uint8_t bytes[8], uint64_t number)
{
    put_u64(bytes, __builtin_bswap64(number));
    return slice_of(bytes, 8);
}

/* It starts with its stamp, so that a reader can tell whether it is whole. */
static struct slice value_of(uint8_t bytes[VALUE_MAX], uint64_t number, uint32_t stamp)
{
    struct slice value = fill_bytes(bytes, 4 + stamp % (VALUE_MAX - 4), number << 32 | stamp);
    put_u32(bytes, stamp);
    return value;
}

static bool is_whole(uint64_t number, struct slice value)
{
    uint8_t bytes[VALUE_MAX];
    return value.size >= 4 && slice_equal(value, value_of(bytes, number, get_u32(value.data)));
}

static void change(struct crowd *crowd, uint64_t number, uint32_t stamp)
{
    uint8_t key[8], value[VALUE_MAX];
    pthread_mutex_lock(&crowd->writer);
    int error = stamp
                    ? grove_put(&crowd->grove, key_of(key, number), value_of(value, number, stamp))
                    : grove_erase(&crowd->grove, key_of(key, number));
    crowd->stamps[number] = stamp;
    pthread_mutex_unlock(&crowd->writer);
    INVARIANT(error == 0);
}

struct pass {
    enum direction direction;
    int64_t last;
    uint64_t lasting;
};

static int check_item(void *context, struct slice key, struct slice value)
{
    struct pass *pass = context;
    int64_t number = (int64_t)__builtin_bswap64(get_u64(key.data));
    INVARIANT(pass->direction == FORWARD ? number > pass->last : number < pass->last);
    INVARIANT(is_whole(number, value));
    pass->last = number;
    pass->lasting += number % LASTING == 0;
    return 0;
}

static void *read_on(void *argument)
{
    struct crowd *crowd = argument;
    struct btree *tree = &crowd->grove.tree;
    for (uint64_t random = crowd->next_seed++; !crowd->stopping; sched_yield()) {
        uint8_t low[8], high[8];
        uint64_t first = random_below(&random, KEYS / LASTING);
        uint64_t count = 1 + random_below(&random, min_u64(KEYS / LASTING - first, 60));
        struct range range = {key_of(low, first * LASTING),
                              key_of(high, (first + count) * LASTING)};
        struct btree_value value;
        INVARIANT(btree_get(tree, range.low, &value) == 0);
        INVARIANT(is_whole(first * LASTING, slice_of(value.data, value.size)));
        struct pass pass =
            one_in(&random, 2) ? (struct pass){FORWARD, -1, 0} : (struct pass){BACKWARD, KEYS, 0};
        INVARIANT(btree_scan(tree, range, pass.direction, check_item, &pass) == 0);
        INVARIANT(pass.lasting == count);
    }
    return NULL;
}

static void clean(void *context)
{
    struct crowd *crowd = context;
    INVARIANT(pool_write_back(crowd->grove.pool) >= 0);
}

static void checkpoint(void *context)
{
    struct crowd *crowd = context;
    pthread_mutex_lock(&crowd->writer);
    grove_freeze(&crowd->grove);
    memcpy(crowd->frozen, crowd->stamps, sizeof crowd->frozen);
    pthread_mutex_unlock(&crowd->writer);
    INVARIANT(grove_publish(&crowd->grove) == 0);
}

static void write_pass(struct crowd *crowd, uint64_t *random, bool erases, uint64_t stride)
{
    for (uint64_t i = 0; i < KEYS; i++) {
        uint64_t number = i * stride % KEYS;
        uint32_t stamp = 1 + (uint32_t)random_below(random, UINT32_MAX);
        change(crowd, number, erases && number % LASTING ? 0 : stamp);
    }
}

static void expect_stamps(struct crowd *crowd, const uint32_t *stamps)
{
    for (uint64_t number = 0; number < KEYS; number++) {
        uint8_t key[8];
        struct btree_value value;
        int error = btree_get(&crowd->grove.tree, key_of(key, number), &value);
        CHECK_EQUAL(error, stamps[number] ? 0 : -ENOENT);
        CHECK(error || (get_u32(value.data) == stamps[number] &&
                        is_whole(number, slice_of(value.data, value.size))));
    }
}

static void run(uint64_t random)
{
    struct crowd crowd = {.next_seed = random, .writer = PTHREAD_MUTEX_INITIALIZER};
    struct ticker cleaner = {0}, checkpointer = {0};
    pthread_t readers[READERS];
    grove_init(&crowd.grove, random, random % 2 ? 64 : 32);
    write_pass(&crowd, &random, false, 1);
    checkpoint(&crowd);
    for (int i = 0; i < READERS; i++)
        CHECK_OK(thread_start(&readers[i], "reader", read_on, &crowd));
    CHECK_OK(ticker_start(&cleaner, "cleaner", 100 * MICROSECOND, clean, &crowd));
    CHECK_OK(ticker_start(&checkpointer, "checkpointer", MILLISECOND, checkpoint, &crowd));
    for (int pass = 0; pass < PASSES; pass++)
        write_pass(&crowd, &random, pass % 2 == 0, pass % 3 ? 1 : 7919);
    ticker_stop(&checkpointer);
    ticker_stop(&cleaner);
    crowd.stopping = true;
    for (int i = 0; i < READERS; i++)
        pthread_join(readers[i], NULL);

    CHECK(grove_counter(&crowd.grove, "bulk.merges") > 0);
    CHECK(grove_counter(&crowd.grove, "pool.reads_ahead") > 0);
    expect_stamps(&crowd, crowd.stamps);
    grove_crash(&crowd.grove);
    expect_stamps(&crowd, crowd.frozen);
    grove_free(&crowd.grove);
}

TEST(readers_and_checkpoints_see_whole_states_beside_the_writer)
{
    for (uint64_t i = 0; i < test_setting("TANDEMFS_RUNS", 1); i++)
        run(test_seed(i));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(readers_and_checkpoints_see_whole_states_beside_the_writer),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
