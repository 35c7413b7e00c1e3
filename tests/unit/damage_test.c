/* Damages each file of a store. It must then either hold all that it held, or say where it is
 * damaged. TANDEMFS_RUNS says how many seeds it tries. */
#include <stdio.h>

#include "tests/unit/support/fault_script.h"

enum harm {
    FLIP,
    TRUNCATE,
    REMOVE,
};

static void do_harm(struct sim *sim, const char *path, enum harm harm, uint64_t offset)
{
    test_note("harm %d to %s at %" PRIu64, harm, path, offset);
    if (harm == FLIP)
        sim_bytes(sim, path)->data[offset] ^= 1 << offset % 7;
    else if (harm == TRUNCATE)
        sim_bytes(sim, path)->size = offset;
    else
        CHECK_OK(sim_names_move(&sim->names, path, ""));
}

/* Returns whether the damage was noticed. All commits were acknowledged, so none may be cut. */
static bool try_harm(const struct workload *prepared, const char *path, enum harm harm,
                     uint64_t offset)
{
    struct workload *workload = workload_clone(prepared, 1);
    struct sim *sim = workload->fixture.sim;
    do_harm(sim, path, harm, offset);
    uint64_t digest = sim_digest(sim);
    int error = workload_open(workload);
    if (error && !(strstr(sim->last_error, path) && strstr(sim->last_error, "at offset")))
        test_fail(__FILE__, __LINE__, "the message is \"%s\"", sim->last_error);
    CHECK(!error || error == -EIO || error == -ENOTSUP);
    CHECK(workload->fixture.store || sim_digest(sim) == digest);
    workload_free(workload);
    return error;
}

/* Headers get closer attention than the rest. */
static size_t harm_file(const struct workload *prepared, const struct sim_name *name,
                        uint64_t *random, enum harm harm)
{
    uint64_t size = name->node->file.bytes.size;
    if (harm == REMOVE)
        return try_harm(prepared, name->path, harm, 0);
    bool is_segment = strstr(name->path, "/log/");
    uint64_t samples = harm == FLIP && !is_segment ? 40 : 4;
    size_t noticed = 0;
    for (uint64_t i = 0; i < samples; i++) {
        uint64_t reach = i % 4 == 0 ? 80 : i % 4 == 1 ? size / 3 : size;
        noticed += try_harm(prepared, name->path, harm, random_below(random, min_u64(reach, size)));
    }
    return noticed;
}

static struct workload *prepare(uint64_t seed, bool closes)
{
    struct workload *prepared = fault_script_prepare(seed);
    if (closes) {
        CHECK_OK(workload_open(prepared));
        CHECK_OK(workload_do(prepared, CLOSING));
    }
    return prepared;
}

static void harm_each_file(enum harm harm)
{
    for (uint64_t run = 0; run < 2 * test_setting("TANDEMFS_RUNS", 1); run++) {
        uint64_t random = test_seed(run / 2);
        struct workload *prepared = prepare(random, run % 2);
        const struct sim_name_table *names = &prepared->fixture.sim->names.seen;
        size_t noticed_in_logs = 0;
        for (const struct sim_name *name = names->names; name < names->names + names->count;
             name++) {
            size_t noticed = name->node->is_folder ? 0 : harm_file(prepared, name, &random, harm);
            if (strstr(name->path, "/log/"))
                noticed_in_logs += noticed;
            else
                CHECK(noticed > 0 || name->node->is_folder);
        }
        CHECK(noticed_in_logs > 0);
        workload_free(prepared);
    }
}

TEST(a_flipped_byte_is_never_served)
{
    harm_each_file(FLIP);
}

TEST(a_truncated_file_is_never_taken_for_a_torn_tail)
{
    harm_each_file(TRUNCATE);
}

TEST(a_missing_file_is_never_taken_for_a_torn_tail)
{
    harm_each_file(REMOVE);
}

TEST(a_flipped_format_version_is_blamed_by_its_offset)
{
    struct workload *prepared = prepare(test_seed(0), true);
    CHECK(try_harm(prepared, "hot/checkpoint", FLIP, 9));
    CHECK(try_harm(prepared, "catalog.db", FLIP, 62));
    workload_free(prepared);
}

/* Replay would write pages long before it came to the damaged one. */
TEST(a_store_whose_replay_meets_a_damaged_page_is_refused_unchanged)
{
    struct fixture fixture;
    fixture_init(&fixture, 1);
    fixture_start(&fixture);
    uint8_t bytes[3000];
    for (int i = 0; i < 400; i++) {
        struct key key;
        char name[16];
        snprintf(name, sizeof name, "%03d", i % 200);
        struct txn *txn = begin(&fixture, TXN_SNAPSHOT);
        CHECK_OK(txn_put(txn, text_key(&key, BULK_TABLE, name), fill_bytes(bytes, sizeof bytes, i),
                         TXN_CHECKED));
        CHECK_OK(finish(txn));
        CHECK_OK(i == 199 ? store_checkpoint(fixture.store, ENGINE_BULK) : fixture_flush(&fixture));
    }
    fixture_kill(&fixture);
    struct buffer *pages = sim_bytes(fixture.sim, "bulk/pages");
    uint8_t *value = memmem(pages->data, pages->size, fill_bytes(bytes, 64, 199).data, 64);
    CHECK(value);
    *value ^= 1;
    /* What the killed store had evicted would be written again byte for byte. */
    for (size_t offset = pages->size / 2; offset < pages->size; offset += IO_BLOCK)
        pages->data[offset] ^= pages->data + offset > value + 2 * IO_BLOCK;
    uint64_t digest = sim_digest(fixture.sim);
    CHECK_EQUAL(fixture_open(&fixture), -EIO);
    CHECK(strstr(fixture.sim->last_error, "bulk/pages is damaged at offset"));
    CHECK(sim_digest(fixture.sim) == digest);
    fixture_free(&fixture);
}

/* The checkpoints in between changed no table, and followed a restart. */
TEST(an_old_catalog_is_refused)
{
    struct fixture fixture;
    struct buffer old = {0};
    fixture_init(&fixture, 1);
    CHECK_OK(fixture_open(&fixture));
    buffer_append_slice(&old, buffer_slice(sim_bytes(fixture.sim, "catalog.db")));
    fixture_close(&fixture);
    fixture_start(&fixture);
    fixture_close(&fixture);
    CHECK_OK(fixture_open(&fixture));
    commit_number(&fixture, HOT_TABLE, "x", 1);
    fixture_close(&fixture);
    buffer_free(sim_bytes(fixture.sim, "catalog.db"));
    *sim_bytes(fixture.sim, "catalog.db") = old;
    CHECK_EQUAL(fixture_open(&fixture), -EIO);
    CHECK(strstr(fixture.sim->last_error, "catalog.db is damaged"));
    fixture_free(&fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_flipped_byte_is_never_served),
        cmocka_unit_test(a_truncated_file_is_never_taken_for_a_torn_tail),
        cmocka_unit_test(a_missing_file_is_never_taken_for_a_torn_tail),
        cmocka_unit_test(a_flipped_format_version_is_blamed_by_its_offset),
        cmocka_unit_test(a_store_whose_replay_meets_a_damaged_page_is_refused_unchanged),
        cmocka_unit_test(an_old_catalog_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
