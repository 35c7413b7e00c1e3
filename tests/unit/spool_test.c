/* A spool against a plain array of bytes, on a disk that may fail. */
#include <stdlib.h>

#include "base/spool.h"
#include "tests/unit/support/fixture.h"

enum {
    TOTAL = 2 * SPOOL_MEMORY + SPOOL_BLOCK + 1234,
};

struct trial {
    struct sim *sim;
    struct spool spool;
    uint8_t *expected;
    uint64_t random;
};

static void start(struct trial *trial, uint64_t seed)
{
    *trial = (struct trial){sim_new(seed), .expected = malloc(TOTAL), .random = seed};
    CHECK(trial->expected);
    fill_bytes(trial->expected, TOTAL, seed);
    CHECK_OK(io_make_folder(&trial->sim->io, "scratch"));
    spool_init(&trial->spool, &trial->sim->io, "scratch");
}

static void end(struct trial *trial)
{
    spool_free(&trial->spool);
    sim_free(trial->sim);
    free(trial->expected);
}

static size_t random_size(struct trial *trial, size_t done)
{
    uint64_t most = one_in(&trial->random, 2) ? 100 : 3 * SPOOL_BLOCK;
    return min_u64(random_below(&trial->random, most), TOTAL - done);
}

static void fill(struct trial *trial)
{
    for (size_t done = 0; done < TOTAL;) {
        size_t size = random_size(trial, done);
        CHECK_OK(spool_append(&trial->spool, slice_of(trial->expected + done, size)));
        done += size;
        CHECK_EQUAL(spool_size(&trial->spool), done);
    }
}

/* Returns the first error. What it gets without one must be right. */
static int read_back(struct trial *trial)
{
    uint8_t *actual = malloc(TOTAL);
    CHECK(actual);
    int error = 0;
    for (size_t done = 0; !error && done < TOTAL;) {
        size_t size = random_size(trial, done);
        error = spool_read(&trial->spool, done, size, actual);
        CHECK(error || memcmp(actual, trial->expected + done, size) == 0);
        done += size;
    }
    free(actual);
    return error;
}

static int refuse_name(UNUSED void *context, UNUSED const char *name)
{
    return -EEXIST;
}

TEST(a_large_spool_needs_little_memory_and_leaves_no_name)
{
    struct trial trial;
    start(&trial, test_seed(0));
    for (int round = 0; round < 2; round++) {
        fill(&trial);
        CHECK(spool_memory(&trial.spool) < SPOOL_BLOCK);
        CHECK_OK(io_list(&trial.sim->io, "scratch", refuse_name, NULL));
        CHECK_OK(read_back(&trial));
        spool_reset(&trial.spool);
    }
    end(&trial);
}

TEST(on_a_full_disk_it_stays_in_memory)
{
    struct trial trial;
    start(&trial, test_seed(0));
    trial.sim->capacity = MIB;
    fill(&trial);
    CHECK_EQUAL(spool_memory(&trial.spool), TOTAL);
    CHECK_OK(read_back(&trial));
    end(&trial);
}

TEST(a_failed_write_loses_nothing_and_a_failed_read_can_be_repeated)
{
    int failed_reads = 0;
    for (uint64_t step = 1, steps = UINT64_MAX; step <= steps; step += step < 8 ? 1 : 5) {
        struct trial trial;
        start(&trial, test_seed(step));
        trial.sim->steps = 0;
        trial.sim->fail_at_step = step;
        fill(&trial);
        int error = read_back(&trial);
        steps = trial.sim->steps;
        failed_reads += error == -EIO;
        if (error)
            CHECK_OK(read_back(&trial));
        end(&trial);
    }
    CHECK(failed_reads > 0);
}

TEST(a_changed_byte_in_the_file_is_an_error)
{
    struct trial trial;
    start(&trial, test_seed(0));
    fill(&trial);
    size_t offset = random_below(&trial.random, SPOOL_MEMORY);
    uint8_t flipped = trial.expected[offset] ^ 1;
    CHECK_OK(io_write(trial.spool.file, &flipped, 1, offset));
    CHECK_EQUAL(read_back(&trial), -EIO);
    CHECK(strstr(trial.sim->last_error, "scratch/scratch-"));
    end(&trial);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_large_spool_needs_little_memory_and_leaves_no_name),
        cmocka_unit_test(on_a_full_disk_it_stays_in_memory),
        cmocka_unit_test(a_failed_write_loses_nothing_and_a_failed_read_can_be_repeated),
        cmocka_unit_test(a_changed_byte_in_the_file_is_an_error),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
