/* Control files that are read as a text which is made on demand, and that take each write whole. */
#pragma once

#include "fs/control/control.h"

struct text_kind {
    /* Makes the text. Without it the file reads as empty. */
    int (*render)(struct op *op, struct node *node, struct buffer *text);
    /* Without it the file cannot be opened for writing. */
    int (*accept)(struct op *op, struct node *node, struct slice text);
    bool once; /* if not, each read from the start makes the text anew */
};

MUST_CHECK int text_file_open(struct op *op, struct node *node, int flags,
                              const struct text_kind *kind);
