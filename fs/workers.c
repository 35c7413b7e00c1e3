#include "fs/workers.h"

#include <fcntl.h>
#include <linux/fuse.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/eventfd.h>

#include "base/ticker.h"
#include "fs/handle.h"

enum {
    REQUEST_MAX = 1024 * 1024 + 4096, /* libfuse's largest write, and its header */
    WORKERS_MAX = 2 * OPEN_TRANSACTIONS_MAX,
    IDLE_MAX = 32,
    WAKE_SIGNAL = SIGUSR1,
};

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
    _Atomic int idle;

    pthread_mutex_t mutex; /* guards the rest */
    pthread_cond_t one_left;
    struct list running;
    size_t count;
    struct worker *finished; /* the last to leave, which the next one joins */
};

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
    if (!answers_nobody) {
        order_wait(&fs->order, header->unique);
        /* If it never becomes durable, nobody was told that it would. */
        if (pipeline_wait(&fs->manager->pipeline, (hot_time){fs->order.commit}))
            fs->order.commit = 0;
    }
    fuse_session_process_buf(fs->session, &(struct fuse_buf){.size = size, .mem = request});
}

static void *work(void *argument);

static int add_worker(struct workers *workers)
{
    struct worker *worker = malloc(sizeof *worker + REQUEST_MAX);
    if (!worker)
        return -ENOMEM;
    worker->workers = workers;
    pthread_mutex_lock(&workers->mutex);
    int error = workers->count >= WORKERS_MAX || workers->fs->stopping ? -EAGAIN : 0;
    workers->idle++;
    if (!error)
        error = thread_start(&worker->thread, "worker", work, worker);
    if (error) {
        workers->idle--;
        free(worker);
    } else {
        list_append(&workers->running, &worker->link);
        workers->count++;
    }
    pthread_mutex_unlock(&workers->mutex);
    return error;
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
    struct workers *workers = worker->workers;
    sigset_t wake;
    sigemptyset(&wake);
    sigaddset(&wake, WAKE_SIGNAL);
    pthread_sigmask(SIG_UNBLOCK, &wake, NULL);
    while (!workers->fs->stopping) {
        ssize_t size = read(workers->device, worker->request, REQUEST_MAX);
        if (size < 0 && (errno == EINTR || errno == EAGAIN || errno == ENOENT))
            continue;
        if (size < (ssize_t)sizeof(struct fuse_in_header)) {
            eventfd_write(workers->ended, 1);
            break;
        }
        /* If no thread can be added, the next request just waits for one of those there are. */
        if (--workers->idle == 0)
            add_worker(workers);
        serve(workers->fs, worker->request, (size_t)size);
        if (workers->idle >= IDLE_MAX)
            break;
        workers->idle++;
    }
    leave(worker);
    return NULL;
}

static void ignore_signal(UNUSED int number)
{
}

int workers_start(struct fs *fs, int ended, struct workers **out)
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
    int error = add_worker(workers);
    if (error)
        free(workers);
    else
        *out = workers;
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

void workers_stop(struct workers *workers)
{
    workers->fs->stopping = true;
    pthread_mutex_lock(&workers->mutex);
    /* A signal that comes just before a worker's read() is missed, hence the repeats. No open
     * transaction will go on, so none may hold back the commits that wait. */
    while (workers->count > 0) {
        gate_open(&workers->fs->manager->gate);
        LIST_EACH(struct worker, worker, &workers->running, link)
            pthread_kill(worker->thread, WAKE_SIGNAL);
        clock_wait_until(&workers->one_left, &workers->mutex, clock_steady() + 10 * MILLISECOND);
    }
    pthread_mutex_unlock(&workers->mutex);
    pthread_join(workers->finished->thread, NULL);
    gate_open(&workers->fs->manager->gate);
    serve_queued_releases(workers, workers->finished->request);
    free(workers->finished);
    free(workers);
}
