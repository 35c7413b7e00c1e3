/* Puts a copy in the place of a member's store, so that a crash leaves either one whole.
 *
 * The copy is written in INSTALL_FOLDER. Once it is durable, the membership goes to
 * STAGE_INSTALLING, and each part of the copy replaces the store's. A start in that stage moves up
 * the parts that are left. The store must be closed for that. */
#pragma once

#include "cluster/membership.h"

#define INSTALL_FOLDER "incoming"

/* Makes the folder, empty. */
MUST_CHECK int install_prepare(struct io *io);
/* Removes the folder, if it is there. */
MUST_CHECK int install_discard(struct io *io);
MUST_CHECK int install_copy(struct io *io, struct membership *membership);
/* At a start: finishes an installation, or discards a copy that had not come so far. */
MUST_CHECK int install_recover(struct io *io, struct membership *membership);
