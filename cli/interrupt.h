/* Holds back the signals that end a command, until it has cleaned up. A signal that the caller
 * had ignored, as nohup does, stays ignored. */
#pragma once

#include <signal.h>

#include "base/common.h"

/* Blocks these signals, in this thread and in those that it starts later. */
void interrupt_defer(void);

/* Until the next interrupt_defer(), a signal makes a waiting system call fail with EINTR. */
void interrupt_allow(void);

/* Fills `set` with the signals in question. */
void interrupt_signals(sigset_t *set);

/* Remembers a signal that the caller took off the queue itself. */
void interrupt_note(int number);

/* Returns the number of a signal that has arrived, or 0. */
int interrupt_pending(void);

/* If a signal has arrived, ends the process by it, so that a calling shell stops too. */
void interrupt_obey(void);
