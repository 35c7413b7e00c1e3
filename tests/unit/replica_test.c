/* Two stores on simulated disks take turns as the primary. A term ends in doubt or in a power cut,
 * the replica loses power while it applies, and now and then one becomes a copy of the other.
 * TANDEMFS_RUNS says how many seeds it tries. */
#include "backup/backup.h"
#include "backup/dump.h"
#include "cluster/applier.h"
#include "fs/tree/follower.h"
#include "tests/unit/support/fake_log.h"
#include "tests/unit/support/tree_work.h"

enum {
    TERMS = 8,
    STEPS_PER_TERM = 60,
};

struct pair {
    struct fixture members[2];
    struct fake_log log;
    struct buffer room; /* for a packet's stream */
    uint64_t random;
    hot_time copied; /* the last copy's change feed starts here */

    uint64_t rolled_back;     /* commits */
    uint64_t accepted_unseen; /* terms that ended with more in the log than was acknowledged */
    uint64_t replica_stops;
};

static int commit_some(struct pair *pair, struct fixture *primary)
{
    struct tree tree;
    CHECK_OK(tree_begin(&tree, primary->manager, TXN_AT_NEWEST, TXN_SERIALIZABLE));
    int error = 0;
    for (int left = one_in(&pair->random, 8) ? 40 : 2; !error && left > 0; left--)
        error = tree_work_change(&tree, &pair->random, NULL);
    if (!error)
        error = tree_commit(&tree);
    tree_end(&tree);
    return error;
}

static int step(struct pair *pair, struct fixture *fixture)
{
    uint64_t choice = random_below(&pair->random, 100);
    if (choice < 70)
        return commit_some(pair, fixture);
    if (choice < 76)
        return tree_work_move_table(fixture->manager, &pair->random);
    if (choice < 92)
        return fixture_flush(fixture);
    if (choice < 96)
        return store_upkeep(fixture->store);
    return store_checkpoint(fixture->store, random_below(&pair->random, ENGINE_COUNT));
}

/* The store has failed afterwards, or is in doubt. Returns the last commit that it acknowledged. */
static uint64_t lead(struct pair *pair, struct fixture *primary, bool loses_power)
{
    fake_log_attach(&pair->log, primary->manager);
    for (int i = 0; i < STEPS_PER_TERM; i++)
        CHECK_OK(step(pair, primary));
    pair->log.falls_silent = !loses_power;
    if (loses_power)
        primary->sim->stop_at_change = primary->sim->changes + 1 + random_below(&pair->random, 20);
    int error = 0;
    while (!error)
        error = step(pair, primary);
    CHECK(loses_power ? primary->sim->stopped : error == -ETIMEDOUT);
    CHECK(loses_power || manager_refusal(primary->manager) == -EROFS);
    fake_log_detach(&pair->log);
    uint64_t acknowledged = manager_durable(primary->manager).tick;
    CHECK(acknowledged <= pair->log.head);
    pair->accepted_unseen += acknowledged < pair->log.head;
    return acknowledged;
}

static void lead_and_roll_back(struct pair *pair, struct fixture *primary)
{
    bool loses_power = one_in(&pair->random, 3);
    uint64_t acknowledged = lead(pair, primary, loses_power);
    store_shut(primary->store);
    (loses_power || one_in(&pair->random, 2) ? sim_power_cycle : sim_restart)(primary->sim);
    CHECK_OK(store_reopen(primary->store, pair->log.head + 1));
    uint64_t kept = manager_durable(primary->manager).tick;
    CHECK(acknowledged <= kept && kept <= pair->log.head);
    pair->rolled_back += fixture_counter(primary, "recovery.dropped");
}

static int apply_all(struct pair *pair, struct fixture *replica)
{
    struct applier applier;
    applier_init(&applier, replica->manager);
    int error = 0;
    for (const struct fake_packet *kept;
         !error && (kept = fake_log_find(&pair->log, applier.next));) {
        struct packet packet;
        CHECK_OK(packet_decode(kept->id, buffer_slice(&kept->bytes), FAKE_CLUSTER_ID, &pair->room,
                               &packet));
        error = applier_take(&applier, &packet);
        if (!error && one_in(&pair->random, 6))
            error = fixture_flush(replica);
        if (!error && one_in(&pair->random, 20))
            error = store_upkeep(replica->store);
        if (!error && one_in(&pair->random, 60))
            error = store_checkpoint(replica->store, random_below(&pair->random, ENGINE_COUNT));
    }
    applier_rewind(&applier);
    return error ? error : fixture_flush(replica);
}

static void follow(struct pair *pair, struct fixture *replica)
{
    struct sim *sim = replica->sim;
    /* The reach grows, so that the largest commit gets through in the end. */
    for (uint64_t reach = 100;; reach += reach / 4) {
        sim->stop_at_change = sim->changes + 1 + random_below(&pair->random, reach);
        int error = apply_all(pair, replica);
        if (!error && !sim->stopped)
            break;
        CHECK(sim->stopped);
        uint64_t durable = manager_durable(replica->manager).tick;
        store_shut(replica->store);
        sim_power_cycle(sim);
        CHECK_OK(store_reopen(replica->store, 0));
        CHECK(manager_durable(replica->manager).tick >= durable);
        pair->replica_stops++;
    }
    sim->stop_at_change = 0;
    CHECK_EQUAL(manager_durable(replica->manager).tick, pair->log.head);
}

static int read_dump(void *dump, uint8_t *bytes, size_t size)
{
    struct buffer piece = {0};
    CHECK_OK(dump_read(dump, size, &piece));
    CHECK_EQUAL(piece.size, size);
    slice_copy(bytes, buffer_slice(&piece));
    buffer_free(&piece);
    return 0;
}

static void replace_by_copy(struct pair *pair, size_t index)
{
    struct fixture *member = &pair->members[index];
    struct dump *dump;
    fixture_free(member);
    member->sim = sim_new(pair->random);
    CHECK_OK(dump_open(pair->members[!index].manager, DUMP_MOVES_KEPT, &dump));
    CHECK_OK(backup_write(&member->sim->io, (struct backup_source){"the dump", read_dump, dump},
                          (struct backup_options){1, member->options.segment_blocks, 1},
                          &pair->copied));
    dump_close(dump);
    CHECK_OK(fixture_open(member));
}

static void describe(struct fixture *member, hot_time from, struct buffer *text)
{
    struct follower *follower;
    whole_tree_check(member);
    whole_tree_describe(member, text);
    CHECK_OK(follower_open(member->manager, NULL, &follower));
    CHECK_OK(follower_seek(follower, from));
    CHECK_OK(follower_read(follower, text, SIZE_MAX));
    follower_close(follower);
}

static void check_alike(struct pair *pair)
{
    struct buffer texts[2] = {{0}, {0}};
    for (int i = 0; i < 2; i++)
        describe(&pair->members[i], pair->copied, &texts[i]);
    assert_string_equal(buffer_text(&texts[0]), buffer_text(&texts[1]));
    for (int i = 0; i < 2; i++)
        buffer_free(&texts[i]);
}

/* One member may spill where the other does not. */
static void start(struct pair *pair, uint64_t seed)
{
    pair->random = seed;
    pair->copied.tick = 0;
    for (int i = 0; i < 2; i++) {
        struct fixture *member = &pair->members[i];
        fixture_init(member, 2 * seed + i);
        member->options.changes_bytes = GIB;
        member->options.spill_bytes = seed >> i & 1 ? 2 * KIB : 0;
    }
    tree_work_start(&pair->members[0]);
    fixture_close(&pair->members[0]);
    sim_free(pair->members[1].sim);
    pair->members[1].sim = sim_clone(pair->members[0].sim, seed);
    for (int i = 0; i < 2; i++) {
        pair->members[i].options.is_replica = true;
        CHECK_OK(fixture_open(&pair->members[i]));
    }
    pair->log =
        (struct fake_log){.random = seed, .head = manager_durable(pair->members[0].manager).tick};
}

static void finish_pair(struct pair *pair)
{
    for (int i = 0; i < 2; i++)
        fixture_free(&pair->members[i]);
    fake_log_free(&pair->log);
    buffer_free(&pair->room);
}

TEST(members_agree_after_every_failover)
{
    struct pair pair = {0};
    uint64_t large_commits = 0, runs = test_setting("TANDEMFS_RUNS", 8);
    bool has_covered = false;
    for (uint64_t run = 0; run < runs || (!has_covered && run < RUNS_FOR_RARE_PATH); run++) {
        start(&pair, test_seed(run));
        for (int term = 0; term < TERMS; term++) {
            lead_and_roll_back(&pair, &pair.members[random_below(&pair.random, 2)]);
            for (int i = 0; i < 2; i++)
                follow(&pair, &pair.members[i]);
            check_alike(&pair);
            if (one_in(&pair.random, 3))
                replace_by_copy(&pair, random_below(&pair.random, 2));
        }
        large_commits += pair.log.large_commits;
        finish_pair(&pair);
        has_covered =
            pair.rolled_back && pair.accepted_unseen && pair.replica_stops && large_commits;
    }
    print_message("%" PRIu64 " commits rolled back, %" PRIu64 " large ones, %" PRIu64
                  " power cuts of a replica\n",
                  pair.rolled_back, large_commits, pair.replica_stops);
    CHECK(has_covered);
}

TEST(a_damaged_or_misplaced_packet_applies_nothing)
{
    struct pair pair = {0};
    start(&pair, test_seed(0));
    lead_and_roll_back(&pair, &pair.members[0]);
    struct fake_packet *first = pair.log.packets, *last = &pair.log.packets[pair.log.count - 1];
    struct slice bytes = buffer_slice(&first->bytes);
    struct packet packet;
    for (size_t i = 0; i < bytes.size; i++) {
        first->bytes.data[i] ^= 4;
        CHECK_EQUAL(packet_decode(first->id, bytes, FAKE_CLUSTER_ID, &pair.room, &packet),
                    i < 4 ? -ENOTSUP : -EBADMSG);
        first->bytes.data[i] ^= 4;
        CHECK_EQUAL(
            packet_decode(first->id, slice_of(bytes.data, i), FAKE_CLUSTER_ID, &pair.room, &packet),
            -EBADMSG);
    }
    CHECK_EQUAL(packet_decode(first->id, bytes, FAKE_CLUSTER_ID + 1, &pair.room, &packet),
                -EBADMSG);
    CHECK_EQUAL(packet_decode(last->id, bytes, FAKE_CLUSTER_ID, &pair.room, &packet), -EBADMSG);

    struct manager *replica = pair.members[1].manager;
    struct applier applier;
    uint64_t before = replica->pipeline.visible;
    applier_init(&applier, replica);
    CHECK_OK(
        packet_decode(last->id, buffer_slice(&last->bytes), FAKE_CLUSTER_ID, &pair.room, &packet));
    CHECK_EQUAL(applier_take(&applier, &packet), -EBADMSG);
    CHECK_EQUAL(replica->pipeline.visible, before);
    finish_pair(&pair);
}

/* Its reader must neither miss nor repeat a line, wherever in a commit it stood. */
TEST(a_follower_goes_on_in_a_store_that_was_opened_again)
{
    struct pair pair = {0};
    start(&pair, test_seed(0));
    struct fixture *member = &pair.members[0];
    lead_and_roll_back(&pair, member);
    struct buffer whole = {0}, pieced = {0};
    struct follower *follower;
    CHECK_OK(follower_open(member->manager, NULL, &follower));
    CHECK_OK(follower_seek(follower, (hot_time){0}));
    CHECK_OK(follower_read(follower, &whole, SIZE_MAX));
    CHECK(whole.size > 1000);
    CHECK_OK(follower_seek(follower, (hot_time){0}));
    for (size_t before = SIZE_MAX; before != pieced.size;) {
        before = pieced.size;
        CHECK_OK(follower_read(follower, &pieced, before + 1 + random_below(&pair.random, 400)));
        for (int times = 1 + one_in(&pair.random, 3); times > 0; times--) {
            store_shut(member->store);
            CHECK_OK(store_reopen(member->store, 0));
            follower_reopen(follower);
        }
    }
    assert_string_equal(buffer_text(&pieced), buffer_text(&whole));
    follower_close(follower);
    buffer_free(&whole);
    buffer_free(&pieced);
    finish_pair(&pair);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(members_agree_after_every_failover),
        cmocka_unit_test(a_damaged_or_misplaced_packet_applies_nothing),
        cmocka_unit_test(a_follower_goes_on_in_a_store_that_was_opened_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
