#include "bench/etcd/link.h"

#include <netdb.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "cli/parse.h"

enum {
    PATIENCE_SECONDS = 30,
    READ_SIZE = 4096,
    MOST_RECEIVED = 1024 * 1024,
};

struct address {
    char host[256];
    char port[8];
};

static bool parse_url(const char *url, struct address *address)
{
    int end = 0;
    uint64_t port;
    bool matches =
        sscanf(url, "http://[%255[0-9a-fA-F:.]]:%5[0-9]%n", address->host, address->port, &end) ==
            2 ||
        sscanf(url, "http://%255[A-Za-z0-9._-]:%5[0-9]%n", address->host, address->port, &end) == 2;
    return matches && (!url[end] || strcmp(url + end, "/") == 0) &&
           parse_number(address->port, 1, UINT16_MAX, &port) == 0;
}

bool etcd_link_is_url(const char *url)
{
    struct address address;
    return parse_url(url, &address);
}

/* Returns a descriptor or an error. */
static int connect_to(const struct addrinfo *target)
{
    const struct timeval patience = {.tv_sec = PATIENCE_SECONDS};
    int fd = socket(target->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return last_error();
    if (setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) == 0 &&
        setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience) == 0 &&
        setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience) == 0 &&
        connect(fd, target->ai_addr, target->ai_addrlen) == 0)
        return fd;
    int error = errno == EINPROGRESS ? -ETIMEDOUT : last_error();
    close(fd);
    return error;
}

int etcd_link_open(struct etcd_link *link, const char *url)
{
    struct address address;
    struct addrinfo *targets;
    if (!parse_url(url, &address))
        return -EINVAL;
    if (getaddrinfo(address.host, address.port, &(struct addrinfo){.ai_socktype = SOCK_STREAM},
                    &targets))
        return -EHOSTUNREACH;
    *link = (struct etcd_link){.fd = -EHOSTUNREACH};
    for (const struct addrinfo *target = targets; target && link->fd < 0; target = target->ai_next)
        link->fd = connect_to(target);
    freeaddrinfo(targets);
    const char *authority = url + strlen("http://");
    snprintf(link->authority, sizeof link->authority, "%.*s", (int)strcspn(authority, "/"),
             authority);
    return link->fd < 0 ? link->fd : 0;
}

void etcd_link_close(struct etcd_link *link)
{
    close(link->fd);
    buffer_free(&link->request);
    buffer_free(&link->received);
}

static int socket_error(void)
{
    return errno == EAGAIN ? -ETIMEDOUT : errno == EINTR ? 0 : last_error();
}

int etcd_link_send(struct etcd_link *link)
{
    int error = buffer_status(&link->request);
    for (struct slice rest = buffer_slice(&link->request); rest.size && !error;) {
        ssize_t length = send(link->fd, rest.data, rest.size, MSG_NOSIGNAL);
        if (length < 0)
            error = socket_error();
        else
            rest = slice_skip(rest, length);
    }
    buffer_reset(&link->request);
    return error;
}

int etcd_link_await(struct etcd_link *link, size_t size)
{
    int error = size > MOST_RECEIVED ? -EPROTO : 0;
    while (!error && link->received.size < size) {
        uint8_t *room = buffer_extend(&link->received, READ_SIZE);
        if (!room)
            return -ENOMEM;
        ssize_t length = recv(link->fd, room, READ_SIZE, 0);
        link->received.size -= READ_SIZE - (length < 0 ? 0 : (size_t)length);
        if (length <= 0)
            error = length ? socket_error() : -ECONNRESET;
    }
    return error;
}
