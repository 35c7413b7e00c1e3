#include "fs/workers.h"

#include <fcntl.h>
#include <linux/fuse.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/eventfd.h>

#include "base/ticker.h"
#include "fs/handle.h"
#include "fs/lone_client.h"

enum {
    REQUEST_MAX = 1024 * 1024 + 4096, /* libfuse's largest write, and its header */
    WORKERS_MAX = 2 * OPEN_TRANSACTIONS_MAX,
    PARKED_MAX = 32,
    WAKE_SIGNAL = SIGUSR1,
};

#define WATCH_PAUSE (2 * MILLISECOND)

struct worker {
    struct list link;
    struct workers *workers;
    pthread_t thread;
    uint8_t request[] __attribute__((aligned(8)));
};

struct workers {
    struct fs *fs;
    int device;
    int ended;
    int cores;
    pthread_t watcher;
    _Atomic int idle;   /* reading from the kernel, or about to */
    _Atomic int active; /* not parked */
    _Atomic uint64_t served;
    _Atomic bool watching;
    struct lone_client lone;

    pthread_mutex_t mutex; /* guards the rest */
    pthread_cond_t one_left;
    pthread_cond_t all_busy;
    pthread_cond_t summoned;
    int parked;
    int summons; /* that no parked worker has taken yet */
    struct list running;
    size_t count;
    struct worker *finished; /* the last to leave, which the next one joins */
};

/* Set in worker threads only. */
static _Thread_local struct workers *own_workers;

static void serve(struct fs *fs, uint8_t *request, size_t size)
{
    const struct fuse_in_header *header = (const struct fuse_in_header *)request;
    if (header->opcode == FUSE_RELEASE)
        handle_note_release(fs, handle_of(((const struct fuse_release_in *)(header + 1))->fh));
    if (header->opcode != FUSE_INTERRUPT)
        order_pick_up(&fs->order, header->unique);
    bool answers_nobody = header->opcode == FUSE_RELEASE || header->opcode == FUSE_RELEASEDIR ||
                          header->opcode == FUSE_FORGET || header->opcode == FUSE_BATCH_FORGET ||
                          header->opcode == FUSE_INTERRUPT;
    if (!answers_nobody)
        order_wait(&fs->order, header->unique);
    turnstile_enter(&fs->turnstile);
    /* If it never becomes durable, nobody was told that it would. */
    if (!answers_nobody &&
        pipeline_wait_acknowledged(&fs->manager->pipeline, (hot_time){fs->order.commit}))
        fs->order.commit = 0;
    fuse_session_process_buf(fs->session, &(struct fuse_buf){.size = size, .mem = request});
    turnstile_leave(&fs->turnstile);
}

static void *work(void *argument);

/* Needs the mutex. */
static int add_worker(struct workers *workers)
{
    if (workers->count >= WORKERS_MAX)
        return -EAGAIN;
    struct worker *worker = malloc(sizeof *worker + REQUEST_MAX);
    if (!worker)
        return -ENOMEM;
    worker->workers = workers;
    int error = thread_start(&worker->thread, "worker", work, worker);
    if (error) {
        free(worker);
        return error;
    }
    list_append(&workers->running, &worker->link);
    workers->count++;
    return 0;
}

/* If no thread can be had, the next request just waits for one of those there are. */
static void summon(struct workers *workers)
{
    if (workers->idle > 0)
        return;
    pthread_mutex_lock(&workers->mutex);
    if (workers->idle == 0 && !workers->fs->stopping) {
        workers->idle++;
        workers->active++;
        if (workers->parked > workers->summons) {
            workers->summons++;
            pthread_cond_signal(&workers->summoned);
        } else if (add_worker(workers)) {
            workers->idle--;
            workers->active--;
        }
    }
    pthread_mutex_unlock(&workers->mutex);
}

void workers_expect_wait(void)
{
    if (own_workers)
        summon(own_workers);
}

/* Catches the waits that nobody announces, such as for a lock. It sleeps while no request comes. */
static void *watch(void *argument)
{
    struct workers *workers = argument;
    while (!workers->fs->stopping) {
        uint64_t served = workers->served;
        usleep(WATCH_PAUSE / MICROSECOND);
        if (workers->served != served)
            continue;
        summon(workers);
        pthread_mutex_lock(&workers->mutex);
        workers->watching = false;
        if (workers->idle > 0 && !workers->fs->stopping)
            pthread_cond_wait(&workers->all_busy, &workers->mutex);
        workers->watching = true;
        pthread_mutex_unlock(&workers->mutex);
    }
    return NULL;
}

/* With a second one asleep in read(), the kernel would wake that for a lone client's requests. */
static int wanted_active(const struct workers *workers)
{
    return lone_client_is_present(&workers->lone) ? 1 : workers->cores;
}

static void note_busy(struct workers *workers)
{
    if (--workers->idle > 0)
        return;
    if (workers->active < wanted_active(workers)) {
        summon(workers);
    } else if (!workers->watching) {
        pthread_mutex_lock(&workers->mutex);
        pthread_cond_signal(&workers->all_busy);
        pthread_mutex_unlock(&workers->mutex);
    }
}

/* Returns when the worker counts as idle again, or false if it is to leave. */
static bool rest(struct workers *workers)
{
    workers->served++;
    if (workers->active <= wanted_active(workers) || workers->idle == 0) {
        workers->idle++;
        return true;
    }
    pthread_mutex_lock(&workers->mutex);
    workers->active--;
    bool stays = ++workers->parked <= PARKED_MAX;
    while (stays && workers->summons == 0 && !workers->fs->stopping)
        pthread_cond_wait(&workers->summoned, &workers->mutex);
    workers->summons -= stays && workers->summons > 0;
    workers->parked--;
    pthread_mutex_unlock(&workers->mutex);
    return stays;
}

static void join(struct worker *worker)
{
    if (worker)
        pthread_join(worker->thread, NULL);
    free(worker);
}

static void leave(struct worker *worker)
{
    struct workers *workers = worker->workers;
    pthread_mutex_lock(&workers->mutex);
    struct worker *earlier = workers->finished;
    workers->finished = worker;
    list_remove(&worker->link);
    workers->count--;
    pthread_cond_signal(&workers->one_left);
    pthread_mutex_unlock(&workers->mutex);
    join(earlier);
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    struct workers *workers = own_workers = worker->workers;
    sigset_t wake;
    sigemptyset(&wake);
    sigaddset(&wake, WAKE_SIGNAL);
    pthread_sigmask(SIG_UNBLOCK, &wake, NULL);
    while (!workers->fs->stopping) {
        if (workers->cores > 1 && lone_client_is_present(&workers->lone))
            lone_client_await(&workers->lone, workers->device, &workers->fs->held_replies);
        ssize_t size = read(workers->device, worker->request, REQUEST_MAX);
        if (size < 0 && (errno == EINTR || errno == EAGAIN || errno == ENOENT))
            continue;
        if (size < (ssize_t)sizeof(struct fuse_in_header)) {
            eventfd_write(workers->ended, 1);
            break;
        }
        lone_client_note(&workers->lone, ((const struct fuse_in_header *)worker->request)->pid);
        note_busy(workers);
        serve(workers->fs, worker->request, (size_t)size);
        if (!rest(workers))
            break;
    }
    leave(worker);
    return NULL;
}

static void ignore_signal(UNUSED int number)
{
}

int workers_start(struct fs *fs, int ended)
{
    struct workers *workers = calloc(1, sizeof *workers);
    if (!workers)
        return -ENOMEM;
    workers->fs = fs;
    workers->device = fuse_session_fd(fs->session);
    workers->ended = ended;
    pthread_mutex_init(&workers->mutex, NULL);
    pthread_cond_init(&workers->one_left, NULL);
    list_init(&workers->running);
    sigaction(WAKE_SIGNAL, &(struct sigaction){.sa_handler = ignore_signal}, NULL);
    pthread_cond_init(&workers->all_busy, NULL);
    pthread_cond_init(&workers->summoned, NULL);
    cpu_set_t cores;
    workers->cores = sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores) : 2;
    workers->idle = workers->active = 1;
    workers->watching = true;
    int error = thread_start(&workers->watcher, "watcher", watch, workers);
    if (error) {
        free(workers);
        return error;
    }
    fs->workers = workers;
    pthread_mutex_lock(&workers->mutex);
    error = add_worker(workers);
    pthread_mutex_unlock(&workers->mutex);
    if (error)
        workers_stop(fs);
    return error;
}

/* A close() that has returned may still have its RELEASE in the queue. The other requests there
 * fail when the connection closes. */
static void serve_queued_releases(struct workers *workers, uint8_t *request)
{
    const struct fuse_in_header *header = (const struct fuse_in_header *)request;
    fcntl(workers->device, F_SETFL, O_NONBLOCK);
    for (ssize_t size; (size = read(workers->device, request, REQUEST_MAX)) > 0;) {
        if (header->opcode == FUSE_RELEASE)
            serve(workers->fs, request, (size_t)size);
    }
}

/* Returns whether any worker is left. A signal that comes just before a read() is missed, so this
 * is repeated. */
static bool urge_to_leave(struct workers *workers)
{
    pthread_mutex_lock(&workers->mutex);
    pthread_cond_broadcast(&workers->all_busy);
    pthread_cond_broadcast(&workers->summoned);
    LIST_EACH(struct worker, worker, &workers->running, link)
        pthread_kill(worker->thread, WAKE_SIGNAL);
    if (workers->count > 0)
        clock_wait_until(&workers->one_left, &workers->mutex, clock_steady() + 10 * MILLISECOND);
    bool any = workers->count > 0;
    pthread_mutex_unlock(&workers->mutex);
    return any;
}

void workers_stop(struct fs *fs)
{
    struct workers *workers = fs->workers;
    fs->stopping = true;
    /* No open transaction will go on, so none may hold back the commits that wait. */
    while (urge_to_leave(workers))
        gate_open(&fs->manager->gate);
    gate_open(&fs->manager->gate);
    pthread_join(workers->watcher, NULL);
    if (workers->finished) {
        pthread_join(workers->finished->thread, NULL);
        serve_queued_releases(workers, workers->finished->request);
    }
    free(workers->finished);
    free(workers);
}
