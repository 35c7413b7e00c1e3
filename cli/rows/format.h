/* The kinds of file that `import` reads and `export` writes. */
#pragma once

#include "base/slice.h"

enum format {
    FORMAT_UNKNOWN,
    FORMAT_CSV,
    FORMAT_TSV,
    FORMAT_JSONL,
};

/* Reads the value of --format. Prints what is wrong. */
MUST_CHECK int format_parse(const char *name, enum format *format);
/* By the start of the text, and where that leaves it open by the file's name. */
enum format format_guess(const char *path, struct slice start);

static inline uint8_t format_delimiter(enum format format)
{
    return format == FORMAT_JSONL ? 0 : format == FORMAT_TSV ? '\t' : ',';
}
