#include "cli/parse.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"

/* Returns what follows the digits, or NULL if there are none or too many. */
static const char *read_digits(const char *text, uint64_t *number)
{
    if (!isdigit((unsigned char)text[0]))
        return NULL;
    char *end;
    errno = 0;
    *number = strtoull(text, &end, 10);
    return errno ? NULL : end;
}

int parse_number(const char *text, uint64_t least, uint64_t most, uint64_t *number)
{
    const char *rest = read_digits(text, number);
    return rest && !*rest && *number >= least && *number <= most ? 0 : -EINVAL;
}

int parse_size(const char *text, uint64_t least, uint64_t *bytes)
{
    static const char units[] = "KMGT";
    const char *rest = read_digits(text, bytes);
    if (!rest)
        return -EINVAL;
    long shift = 0;
    if (*rest) {
        const char *unit = strchr(units, toupper((unsigned char)*rest));
        if (!unit || rest[1])
            return -EINVAL;
        shift = 10 * (unit - units + 1);
    }
    if (*bytes > (uint64_t)INT64_MAX >> shift)
        return -EINVAL;
    *bytes <<= shift;
    return *bytes >= least ? 0 : -EINVAL;
}

int parse_duration(const char *text, uint64_t *nanoseconds)
{
    char *end;
    double seconds = strtod(text, &end);
    if (text[strspn(text, "0123456789.")] || *end || seconds < 0.001 || seconds > 24 * 60 * 60)
        return -EINVAL;
    *nanoseconds = (uint64_t)(seconds * (double)SECOND);
    return 0;
}
