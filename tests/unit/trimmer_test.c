/* What the log in etcd keeps, on a simulated clock. */
#include "base/clock.h"
#include "cluster/trimmer.h"
#include "tests/unit/support/test.h"

#define TICK (100 * MILLISECOND)
#define BUDGET (1000 * KIB)

enum {
    PRIMARY = 1,
    TICKS_PER_SECOND = 10,
};

struct scene {
    struct trimmer trimmer;
    struct census census;
    struct member members[3]; /* the first is the primary */
    uint64_t written;
    uint64_t now;
};

static void set_up(struct scene *scene, size_t member_count)
{
    *scene = (struct scene){.trimmer.budget = BUDGET, .now = 100 * SECOND};
    scene->census = (struct census){.head = {.term = 1, .member = PRIMARY},
                                    .tail.first = {1, 0},
                                    .members = scene->members,
                                    .member_count = member_count};
    for (size_t i = 0; i < member_count; i++)
        scene->members[i] = (struct member){PRIMARY + i, true, {.next = {1, 0}, .term = 1}, {0}};
}

static uint64_t used(const struct scene *scene)
{
    return scene->census.head.bytes - scene->census.tail.bytes;
}

/* These two return false where the sender would wait. */
static bool add_part(struct scene *scene, uint64_t bytes)
{
    if (used(scene) > BUDGET)
        return false;
    scene->census.head.parts++;
    scene->census.head.bytes += bytes;
    return true;
}

static bool add_commit(struct scene *scene, uint64_t bytes)
{
    if (!add_part(scene, bytes))
        return false;
    scene->census.head.parts = 0;
    scene->written = ++scene->census.head.anchor;
    return true;
}

static void catch_up(struct scene *scene, size_t member)
{
    struct log_head head = scene->census.head;
    scene->members[member].report.anchor = head.anchor;
    scene->members[member].report.next = (struct packet_id){head.anchor + 1, head.parts};
}

static void tick(struct scene *scene)
{
    struct log_tail before = scene->census.tail;
    scene->now += TICK;
    scene->census.tail = trimmer_plan(&scene->trimmer, &scene->census, scene->written, scene->now);
    CHECK(!packet_id_before(scene->census.tail.first, before.first));
    CHECK(before.bytes <= scene->census.tail.bytes);
    CHECK(scene->census.tail.bytes <= scene->census.head.bytes);
}

static void wait_seconds(struct scene *scene, int seconds)
{
    for (int i = 0; i < seconds * TICKS_PER_SECOND; i++)
        tick(scene);
}

static bool reaches(const struct scene *scene, size_t member)
{
    return !packet_id_before(trimmer_claim(&scene->census, &scene->members[member]),
                             scene->census.tail.first);
}

TEST(what_all_members_have_goes_once_it_has_aged)
{
    struct scene scene;
    set_up(&scene, 2);
    CHECK(add_commit(&scene, KIB));
    catch_up(&scene, 1);
    wait_seconds(&scene, 1);
    CHECK_EQUAL(scene.census.tail.first.anchor, 1);
    wait_seconds(&scene, 4);
    CHECK_EQUAL(scene.census.tail.first.anchor, 2);
    CHECK_EQUAL(used(&scene), 0);
}

TEST(a_member_that_is_down_holds_the_log_until_that_is_nearly_full)
{
    struct scene scene;
    set_up(&scene, 2);
    scene.members[1].is_alive = false;
    for (int i = 0; i < 2000; i++) {
        CHECK(add_commit(&scene, KIB));
        tick(&scene);
        CHECK_EQUAL(reaches(&scene, 1), scene.census.head.bytes <= BUDGET / 4 * 3);
    }
}

TEST(a_live_member_is_waited_for_until_it_has_stood_still_for_long)
{
    struct scene scene;
    set_up(&scene, 3);
    while (add_commit(&scene, 10 * KIB))
        tick(&scene);
    scene.members[2].report.next.anchor = 5;
    wait_seconds(&scene, 5);
    CHECK(reaches(&scene, 1) && used(&scene) > BUDGET);
    wait_seconds(&scene, 6);
    CHECK(!reaches(&scene, 1) && reaches(&scene, 2));
}

TEST(a_slow_member_is_never_dropped)
{
    struct scene scene;
    uint64_t random = test_seed(0);
    set_up(&scene, 2);
    struct member_report *report = &scene.members[1].report;
    for (int i = 0; i < 5000; i++) {
        for (int burst = 0; burst < 5; burst++)
            add_commit(&scene, 1 + random_below(&random, 20 * KIB));
        if (i % 50 == 0 && report->anchor < scene.census.head.anchor)
            report->next.anchor = ++report->anchor + 1;
        tick(&scene);
        CHECK(reaches(&scene, 1));
    }
    CHECK(scene.census.head.bytes > BUDGET / 2 * 3);
}

TEST(a_commit_beyond_the_budget_streams_once_the_primary_has_logged_it)
{
    struct scene scene;
    set_up(&scene, 2);
    while (add_part(&scene, 100 * KIB))
        catch_up(&scene, 1);
    wait_seconds(&scene, 20);
    CHECK_EQUAL(scene.census.tail.first.part, 0);
    scene.written = 1;
    for (int i = 0; i < 100; i++) {
        tick(&scene);
        CHECK(reaches(&scene, 1));
        CHECK(add_part(&scene, 100 * KIB));
        catch_up(&scene, 1);
    }
}

TEST(parts_of_an_earlier_term_or_life_count_for_nothing)
{
    struct scene scene;
    set_up(&scene, 2);
    struct member *member = &scene.members[1];
    member->report = (struct member_report){.anchor = 6, .next = {9, 3}, .term = 1};
    CHECK_EQUAL(trimmer_claim(&scene.census, member).part, 3);
    scene.census.head.term = 2;
    CHECK_EQUAL(trimmer_claim(&scene.census, member).part, 0);
    member->is_alive = false;
    CHECK_EQUAL(trimmer_claim(&scene.census, member).anchor, 7);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(what_all_members_have_goes_once_it_has_aged),
        cmocka_unit_test(a_member_that_is_down_holds_the_log_until_that_is_nearly_full),
        cmocka_unit_test(a_live_member_is_waited_for_until_it_has_stood_still_for_long),
        cmocka_unit_test(a_slow_member_is_never_dropped),
        cmocka_unit_test(a_commit_beyond_the_budget_streams_once_the_primary_has_logged_it),
        cmocka_unit_test(parts_of_an_earlier_term_or_life_count_for_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
