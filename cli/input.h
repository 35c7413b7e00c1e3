/* Gives every run of a command the same standard input. Without this, a rerun of
 * `producer | tandemfs run MNT -- sh -c 'cat > table/key'` would commit an empty record.
 *
 * A file is rewound. A pipe or socket is relayed, and what the command read is kept in a temporary
 * file. Only that much is taken from the source, so a command that reads nothing can run inside a
 * `while read` loop. Anything else, such as a terminal, is left alone. Nothing here prints. */
#pragma once

#include <poll.h>
#include <stdio.h>
#include <sys/types.h>

#include "base/common.h"

enum input_kind {
    INPUT_DIRECT,
    INPUT_FILE,
    INPUT_PIPE,
    INPUT_SOCKET,
};

struct input {
    enum input_kind kind;
    off_t start; /* of a file */

    FILE *kept;
    off_t kept_size;
    off_t position; /* how much this run has read, not counting what is on offer */
    size_t offered; /* how much was put into the relay */
    int relay_out;  /* the command's end */
    int relay_in;   /* -1 after the end of the input */
};

void input_init(struct input *input, bool may_rerun);
void input_free(struct input *input);

/* Starts a run. Returns the descriptor that the command should get as standard input. */
MUST_CHECK int input_start(struct input *input);

/* During a run: wait for input_event(), whose descriptor may be -1, then call input_pump(). */
struct pollfd input_event(const struct input *input);
MUST_CHECK int input_pump(struct input *input);

/* Ends a run, after the command has exited. */
MUST_CHECK int input_stop(struct input *input);
