#include "fs/lone_client.h"

#include <sys/eventfd.h>
#include <unistd.h>

#include "tests/unit/support/test.h"

enum {
    KERNEL,
    FIRST,
    SECOND_THREAD,
    MANY = 100,
};

static void make_requests(struct lone_client *client, uint32_t thread)
{
    for (int i = 0; i < MANY; i++)
        lone_client_note(client, thread);
}

TEST(another_thread_ends_a_streak_and_the_kernel_does_not)
{
    struct lone_client client = {0};
    make_requests(&client, KERNEL);
    CHECK(!lone_client_is_present(&client));
    make_requests(&client, FIRST);
    lone_client_note(&client, KERNEL);
    CHECK(lone_client_is_present(&client));
    for (int i = 0; i < MANY; i++) {
        lone_client_note(&client, i % 2 ? FIRST : SECOND_THREAD);
        CHECK(!lone_client_is_present(&client));
    }
}

static bool is_present_after_wait(unsigned queued, size_t held)
{
    struct lone_client client = {0};
    _Atomic size_t held_replies = held;
    int device = eventfd(queued, EFD_CLOEXEC);
    CHECK(device >= 0);
    make_requests(&client, FIRST);
    lone_client_await(&client, device, &held_replies);
    close(device);
    return lone_client_is_present(&client);
}

TEST(a_wait_ends_the_streak_only_of_a_client_that_stays_away)
{
    CHECK(is_present_after_wait(1, 0));
    CHECK(is_present_after_wait(0, 1));
    CHECK(!is_present_after_wait(0, 0));
}

TEST(each_miss_doubles_the_streak_up_to_a_bound)
{
    struct lone_client client = {0};
    _Atomic size_t held_replies = 0;
    for (int misses = 0; misses < 12; misses++) {
        uint64_t streak = 0;
        for (; !lone_client_is_present(&client); streak++)
            lone_client_note(&client, FIRST);
        CHECK(streak == (misses ? min_u64(4U << misses, 1024) : 5));
        lone_client_await(&client, -1, &held_replies);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(another_thread_ends_a_streak_and_the_kernel_does_not),
        cmocka_unit_test(a_wait_ends_the_streak_only_of_a_client_that_stays_away),
        cmocka_unit_test(each_miss_doubles_the_streak_up_to_a_bound),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
