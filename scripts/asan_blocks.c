/* Where AddressSanitizer gets its large blocks in the test build; `dev` links this in.
 *
 * The runtime maps each block over 128 KiB anew and unmaps it after its quarantine. In a virtual
 * machine the page faults then take more time than the tests. These stand-ins for its two calls
 * reuse blocks, which lie in huge pages. Red zones, quarantine and leak check work as before.
 *
 * They run inside the allocator, so they call nothing that the runtime intercepts. */
#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    SMALLEST_ORDER = 17,
    LARGEST_ORDER = 26,
    ARENA_ORDER = 33,
};

struct spare {
    struct spare *next;
};

/* Guards the rest. */
static atomic_flag busy = ATOMIC_FLAG_INIT;
static char *arena;
static size_t arena_used;
/* Those in spares[order] have room for 2^order bytes. */
static struct spare *spares[LARGEST_ORDER + 1];

/* Returns zeroed memory, or NULL. */
void *
take_block(size_t size,
           const char *purpose) __asm__("__wrap__ZN11__sanitizer21MmapOrDieOnFatalErrorEmPKc");
void return_block(void *block, size_t size) __asm__("__wrap__ZN11__sanitizer10UnmapOrDieEPvm");

static void lock(void)
{
    while (atomic_flag_test_and_set(&busy))
        sched_yield();
}

static void *map(size_t size, int flags)
{
    long address = syscall(SYS_mmap, NULL, size, PROT_READ | PROT_WRITE,
                           MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0L);
    return address == -1 ? NULL : (void *)address;
}

static int order_of(size_t size)
{
    return 64 - __builtin_clzll(size - 1);
}

static void *carve(size_t size)
{
    size_t arena_size = (size_t)1 << ARENA_ORDER;
    if (!arena) {
        arena = map(arena_size, MAP_NORESERVE);
        if (arena)
            syscall(SYS_madvise, arena, arena_size, MADV_HUGEPAGE);
    }
    if (!arena || size > arena_size - arena_used)
        return NULL;
    arena_used += size;
    return arena + arena_used - size;
}

void *take_block(size_t size, const char *purpose)
{
    (void)purpose;
    if (size < (size_t)1 << SMALLEST_ORDER || size > (size_t)1 << LARGEST_ORDER)
        return map(size, 0);
    int order = order_of(size);
    lock();
    struct spare *spare = spares[order];
    if (spare)
        spares[order] = spare->next;
    void *block = spare ? spare : carve((size_t)1 << order);
    atomic_flag_clear(&busy);
    if (spare)
        explicit_bzero(spare, size);
    return block ? block : map(size, 0);
}

void return_block(void *block, size_t size)
{
    lock();
    bool carved = (uintptr_t)block - (uintptr_t)arena < arena_used;
    if (carved) {
        struct spare *spare = block;
        spare->next = spares[order_of(size)];
        spares[order_of(size)] = spare;
    }
    atomic_flag_clear(&busy);
    if (!carved && block && size)
        syscall(SYS_munmap, block, size);
}
