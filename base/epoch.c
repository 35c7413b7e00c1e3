#include "base/epoch.h"

#include <urcu/urcu-bp.h>

/* ThreadSanitizer cannot see the ordering that liburcu gets from the kernel, so it is told. */
#ifdef __has_feature
#if __has_feature(thread_sanitizer)
#define CLANG_SANITIZES_THREADS
#endif
#endif
#if defined(__SANITIZE_THREAD__) || defined(CLANG_SANITIZES_THREADS)
#include <sanitizer/tsan_interface.h>
static char ordering;
#define READER_LEFT() __tsan_release(&ordering)
#define READERS_GONE() __tsan_acquire(&ordering)
#else
#define READER_LEFT() (void)0
#define READERS_GONE() (void)0
#endif

void epoch_enter(void)
{
    urcu_bp_read_lock();
}

void epoch_leave(void)
{
    READER_LEFT();
    urcu_bp_read_unlock();
}

void epoch_wait(void)
{
    urcu_bp_synchronize_rcu();
    READERS_GONE();
}
