/* Lets the next command see what a file's last close did.
 *
 * The kernel sends RELEASE after close() has returned, and two workers may take it and the next
 * request at once. So while any handle has left work for its RELEASE, a request first waits until
 * all requests before it have been picked up, and those RELEASEs are done. The kernel numbers
 * requests in the order in which they were made. Thread-safe. */
#pragma once

#include <stdatomic.h>

#include "base/common.h"

enum {
    ORDER_WINDOW = 8192,
};

struct order {
    _Atomic size_t expected;  /* handles that have left work for their RELEASE */
    _Atomic size_t releasing; /* such RELEASEs that are running */
    _Atomic uint64_t commit;  /* the anchor of the last commit that one made */
    _Atomic uint64_t latest;  /* the number of a request that was picked up lately */
    _Atomic uint64_t settled; /* nobody needs to wait for the requests up to this one */
    _Atomic uint64_t picked_up[ORDER_WINDOW];
};

void order_expect(struct order *order);
void order_stop_expecting(struct order *order);

/* Notes a request. For an expected RELEASE, add to `releasing` first. */
void order_pick_up(struct order *order, uint64_t unique);
/* Waits for the RELEASEs before that request. `commit` must then become durable too. */
void order_wait(struct order *order, uint64_t unique);

void order_note_commit(struct order *order, uint64_t anchor);
