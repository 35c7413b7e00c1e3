/* Fails each allocation in turn. The linker sends the store's calls here, and SQLite is told to. */
#include <sqlite3.h>
#include <stdlib.h>

#include "tests/unit/support/fault_script.h"
#include "tests/unit/support/tree_work.h"

static struct {
    struct sim *sim; /* NULL while nothing is to fail; its own allocations never do */
    uint64_t left;
    bool happened;
    bool in_sqlite;
    sqlite3_mem_methods sqlite;
} fault;

static bool fails(bool in_sqlite)
{
    if (!fault.sim || fault.sim->busy || in_sqlite != fault.in_sqlite || fault.left-- > 0)
        return false;
    fault.sim = NULL;
    fault.happened = true;
    errno = ENOMEM;
    return true;
}

static void plan_fault(struct sim *sim, uint64_t index, bool in_sqlite)
{
    test_note("failing allocation %" PRIu64, index);
    fault.sim = sim;
    fault.left = index;
    fault.happened = false;
    fault.in_sqlite = in_sqlite;
}

// NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names
#define WRAP(name, parameters, arguments)                     \
    void *__real_##name parameters;                           \
    void *__wrap_##name parameters;                           \
    void *__wrap_##name parameters                            \
    {                                                         \
        return fails(false) ? NULL : __real_##name arguments; \
    }
WRAP(malloc, (size_t size), (size))
WRAP(calloc, (size_t count, size_t size), (count, size))
WRAP(realloc, (void *old, size_t size), (old, size))
WRAP(reallocarray, (void *old, size_t count, size_t size), (old, count, size))
WRAP(aligned_alloc, (size_t alignment, size_t size), (alignment, size))
// NOLINTEND(bugprone-reserved-identifier)

static void *sqlite_allocate(int size)
{
    return fails(true) ? NULL : fault.sqlite.xMalloc(size);
}

static void *sqlite_reallocate(void *old, int size)
{
    return fails(true) ? NULL : fault.sqlite.xRealloc(old, size);
}

/* SQLite makes thousands, so its later ones are sampled. */
static uint64_t next_index(uint64_t index, uint64_t *random)
{
    return index + 1 + (fault.in_sqlite ? random_below(random, 1 + index / 50) : 0);
}

static void fail_each_allocation(bool in_sqlite)
{
    uint64_t random = test_seed(0), noticed = 0;
    struct workload *prepared = fault_script_prepare(random);
    fault.happened = true;
    for (uint64_t index = 0; fault.happened; index = next_index(index, &random)) {
        struct workload *workload = workload_clone(prepared, index);
        plan_fault(workload->fixture.sim, index, in_sqlite);
        int failures = fault_script_run(workload);
        fault.sim = NULL;
        CHECK(fault.happened || failures == 0);
        CHECK(!strstr(workload->fixture.sim->last_error, "damaged"));
        noticed += failures > 0;
        fault_script_check(workload, index % 2);
        workload_free(workload);
    }
    CHECK(noticed > 100);
    workload_free(prepared);
}

TEST(any_allocation_of_the_store_may_fail)
{
    fail_each_allocation(false);
}

TEST(any_allocation_of_sqlite_may_fail)
{
    CHECK_OK(sqlite3_shutdown());
    CHECK_OK(sqlite3_config(SQLITE_CONFIG_GETMALLOC, &fault.sqlite));
    sqlite3_mem_methods methods = fault.sqlite;
    methods.xMalloc = sqlite_allocate;
    methods.xRealloc = sqlite_reallocate;
    CHECK_OK(sqlite3_config(SQLITE_CONFIG_MALLOC, &methods));
    fail_each_allocation(true);
}

static int change_tree(struct tree *tree, uint64_t *random, int count)
{
    int error = 0;
    while (!error && count-- > 0)
        error = tree_work_change(tree, random, NULL);
    return error;
}

/* Another commit comes in between, so that validation and the tree's rules run too. */
static int run_two_transactions(struct fixture *fixture, uint64_t random, enum txn_level level)
{
    struct tree first = {0}, second = {0};
    int error = tree_begin(&first, fixture->manager, TXN_AT_NEWEST, level);
    if (!error)
        error = change_tree(&first, &random, 6);
    if (!error)
        error = tree_begin(&second, fixture->manager, TXN_ALONE, level);
    if (!error)
        error = change_tree(&second, &random, 1);
    if (!error)
        error = tree_commit(&second);
    tree_end(&second);
    if (!error)
        error = tree_commit(&first);
    tree_end(&first);
    return error;
}

TEST(any_allocation_of_the_tree_may_fail)
{
    uint64_t random = test_seed(0), noticed = 0;
    struct fixture fixture;
    fixture_init(&fixture, random);
    fixture.options.changes_bytes = 4 * KIB;
    tree_work_start(&fixture);
    for (int round = 0; round < 30; round++) {
        uint64_t seed = random_next(&random);
        fault.happened = true;
        for (uint64_t index = 0; fault.happened; index++) {
            plan_fault(fixture.sim, index, false);
            int error = run_two_transactions(&fixture, seed, round % 3);
            fault.sim = NULL;
            CHECK(!error || error == -EBUSY || (error == -ENOMEM && fault.happened));
            CHECK_EQUAL(fixture_counter(&fixture, "uncommitted.bytes"), 0);
            noticed += error == -ENOMEM;
            whole_tree_check(&fixture);
            if (fixture_flush(&fixture) || fixture_counter(&fixture, "failed"))
                fixture_crash(&fixture);
        }
    }
    CHECK(noticed > 100);
    fixture_free(&fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_allocation_of_the_store_may_fail),
        cmocka_unit_test(any_allocation_of_sqlite_may_fail),
        cmocka_unit_test(any_allocation_of_the_tree_may_fail),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
