#include "base/common.h"

#include <stdio.h>
#include <stdlib.h>
#include <syslog.h>

void invariant_broken(const char *condition, const char *file, int line)
{
    fprintf(stderr, "tandemfs: %s:%d: broken invariant: %s\n", file, line, condition);
    syslog(LOG_CRIT, "%s:%d: broken invariant: %s", file, line, condition);
    abort();
}
