/* A file or pipe in any encoding, as a moving window of UTF-8 text without NUL bytes. Every failure
 * is printed. */
#pragma once

#include <iconv.h>

#include "base/buffer.h"

enum {
    INTAKE_ROW_MAX = 256 * 1024 * 1024,
    INTAKE_FIRST_WINDOW = 1024 * 1024,
};

struct intake {
    const char *name;
    uint64_t line;       /* the one in which the window starts, from 1 */
    struct slice window; /* valid until intake_widen() */
    bool ended;          /* nothing follows the window */
    uint64_t file_size;  /* 0 if unknown */
    uint64_t passed;     /* about how many bytes of the file lie before the window */

    int fd;
    const char *encoding; /* NULL for UTF-8 */
    iconv_t converter;
    struct buffer raw;  /* read, and not yet converted */
    struct buffer text; /* the window, and what follows it */
    uint64_t bytes_read;
    bool drained;
    bool stuck; /* what follows the window is not text */
};

/* `path` is `-` for standard input. A byte-order mark overrides `encoding`, which may be NULL. The
 * window starts with INTAKE_FIRST_WINDOW bytes if it can. Call intake_close() in any case. */
MUST_CHECK int intake_open(struct intake *intake, const char *path, const char *encoding);
void intake_close(struct intake *intake);

/* Makes the window longer, or sets `ended`. */
MUST_CHECK int intake_widen(struct intake *intake);

/* Takes `size` bytes, which hold `lines` line ends, off the window. */
void intake_take(struct intake *intake, size_t size, uint64_t lines);

/* The size of the first line in `text`, with its LF, CR LF or CR. */
size_t intake_line_size(struct slice text);
uint64_t intake_count_lines(struct slice text);

/* Prints a message about that line of the file, and yields -EINVAL. */
#define INTAKE_REFUSE(intake, line, ...) (intake_complain(intake, line, __VA_ARGS__), -EINVAL)
PRINTF_LIKE(3, 4)
void intake_complain(const struct intake *intake, uint64_t line, const char *format, ...);
