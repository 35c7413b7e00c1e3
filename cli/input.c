/* The relay is a pipe with room for one piece, so it is writable just when the command has read all
 * of the last one. A piece is only peeked from the source, and taken once the command has it. */
#include "cli/input.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    PIECE = 4096
};

static bool is_relayed(const struct input *input)
{
    return input->kind == INPUT_PIPE || input->kind == INPUT_SOCKET;
}

static bool is_replaying(const struct input *input)
{
    return input->position < input->kept_size;
}

void input_init(struct input *input, bool may_rerun)
{
    *input = (struct input){.kind = INPUT_DIRECT, .relay_out = -1, .relay_in = -1};
    struct stat status;
    if (!may_rerun || fstat(STDIN_FILENO, &status) < 0)
        return;
    input->start = lseek(STDIN_FILENO, 0, SEEK_CUR);
    if (S_ISFIFO(status.st_mode))
        input->kind = INPUT_PIPE;
    else if (S_ISSOCK(status.st_mode))
        input->kind = INPUT_SOCKET;
    else if (input->start >= 0 && !S_ISCHR(status.st_mode))
        input->kind = INPUT_FILE;
}

void input_free(struct input *input)
{
    if (input->kept)
        fclose(input->kept);
}

static void close_end(int *end)
{
    if (*end >= 0)
        close(*end);
    *end = -1;
}

int input_start(struct input *input)
{
    if (input->kind == INPUT_FILE && lseek(STDIN_FILENO, input->start, SEEK_SET) < 0)
        return last_error();
    if (!is_relayed(input))
        return STDIN_FILENO;
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return last_error();
    input->relay_out = ends[0];
    input->relay_in = ends[1];
    input->position = 0;
    input->offered = 0;
    if (fcntl(input->relay_in, F_SETPIPE_SZ, PIECE) >= 0)
        return input->relay_out;
    int error = last_error();
    close_end(&input->relay_out);
    close_end(&input->relay_in);
    return error;
}

struct pollfd input_event(const struct input *input)
{
    if (input->relay_in < 0 || input->offered || is_replaying(input))
        return (struct pollfd){.fd = input->relay_in, .events = POLLOUT};
    return (struct pollfd){.fd = STDIN_FILENO, .events = POLLIN};
}

/* Moves `count` bytes, which are known to be there, from the source to the temporary file. */
static int keep(struct input *input, size_t count)
{
    if (!input->kept) {
        input->kept = tmpfile();
        if (!input->kept || fcntl(fileno(input->kept), F_SETFD, FD_CLOEXEC) < 0)
            return last_error();
    }
    char piece[PIECE];
    ssize_t length = read(STDIN_FILENO, piece, count);
    if (length != (ssize_t)count)
        return length < 0 ? last_error() : -EIO;
    length = pwrite(fileno(input->kept), piece, count, input->kept_size);
    if (length != (ssize_t)count)
        return length < 0 ? last_error() : -ENOSPC;
    input->kept_size += length;
    return 0;
}

/* Ends the offer, of which the command has read `count` bytes. */
static int settle(struct input *input, size_t count)
{
    int error = count == 0 || is_replaying(input) ? 0 : keep(input, count);
    input->position += (off_t)count;
    input->offered = 0;
    return error;
}

/* Puts the next piece into the empty relay. Returns as write() does; 0 at the end of the input. */
static ssize_t offer(const struct input *input)
{
    char piece[PIECE];
    ssize_t length;
    if (is_replaying(input))
        length = pread(fileno(input->kept), piece, PIECE, input->position);
    else if (input->kind == INPUT_SOCKET)
        length = recv(STDIN_FILENO, piece, PIECE, MSG_PEEK | MSG_DONTWAIT);
    else
        return tee(STDIN_FILENO, input->relay_in, PIECE, SPLICE_F_NONBLOCK);
    return length <= 0 ? length : write(input->relay_in, piece, length);
}

int input_pump(struct input *input)
{
    int error = 0;
    if (input->offered) {
        error = settle(input, input->offered);
    } else {
        ssize_t length = offer(input);
        if (length > 0)
            input->offered = length;
        else if (length == 0)
            close_end(&input->relay_in);
        else if (errno != EAGAIN)
            error = last_error();
    }
    if (error)
        close_end(&input->relay_in);
    return error;
}

int input_stop(struct input *input)
{
    int error = 0;
    if (input->offered) {
        int unread;
        error = ioctl(input->relay_out, FIONREAD, &unread) < 0
                    ? last_error()
                    : settle(input, input->offered - unread);
    }
    close_end(&input->relay_out);
    close_end(&input->relay_in);
    return error;
}
