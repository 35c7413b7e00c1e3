/* The lines on standard input by which another program starts and stops measurements. Each call
 * waits for one, and returns 0, STEERING_ENDED, -EINTR after interrupt_pending(), or an error that
 * it has printed. */
#pragma once

#include "base/common.h"

enum {
    STEERING_ENDED = 1
};

/* `start VARIANT`, where VARIANT is less than `count`. */
MUST_CHECK int steering_await_start(size_t count, size_t *variant);
/* `stop`. */
MUST_CHECK int steering_take_stop(void);
