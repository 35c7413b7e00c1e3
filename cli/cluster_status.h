/* What `tandemfs cluster status` prints, on standard output. */
#pragma once

#include "cli/members.h"

void cluster_status_print_table(const struct members *members);

/* One object on one line. Returns 0, -ENOMEM or -EINVAL, in silence. */
MUST_CHECK int cluster_status_print_json(const struct members *members);
