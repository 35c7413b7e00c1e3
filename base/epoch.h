/* Epoch reclamation for readers that take no lock, on liburcu.
 *
 * A reader brackets its work with epoch_enter() and epoch_leave(); these nest. A writer unlinks an
 * object, calls epoch_wait(), and may then free it. */
#pragma once

void epoch_enter(void);
void epoch_leave(void);
/* Returns when every reader that entered before the call has left. Never call it as a reader. */
void epoch_wait(void);
