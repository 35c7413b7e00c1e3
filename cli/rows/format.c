#include "cli/rows/format.h"

#include "cli/message.h"
#include "cli/rows/spelling.h"

static enum format find(const char *name)
{
    static const struct {
        const char *name;
        enum format format;
    } names[] = {
        {"csv", FORMAT_CSV},     {"tsv", FORMAT_TSV},      {"tab", FORMAT_TSV},
        {"jsonl", FORMAT_JSONL}, {"ndjson", FORMAT_JSONL}, {"json", FORMAT_JSONL},
    };
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (strcasecmp(name, names[i].name) == 0)
            return names[i].format;
    }
    return FORMAT_UNKNOWN;
}

int format_parse(const char *name, enum format *format)
{
    *format = find(name);
    return *format ? 0 : MESSAGE_REFUSE(-EINVAL, "--format %s: give csv, tsv or jsonl", name);
}

static enum format format_of_name(const char *path)
{
    const char *dot = strrchr(path, '.');
    return dot ? find(dot + 1) : FORMAT_UNKNOWN;
}

static bool take(struct slice *text, const char *bytes)
{
    *text = spelling_trim(*text);
    bool found = text->size && strchr(bytes, text->data[0]);
    *text = slice_skip(*text, found);
    return found;
}

enum format format_guess(const char *path, struct slice start)
{
    enum format named = format_of_name(path);
    if (spelling_trim(start).size == 0)
        return named ? named : FORMAT_JSONL;
    take(&start, "[");
    if (take(&start, "{") && take(&start, "\"}"))
        return FORMAT_JSONL;
    return named ? named : FORMAT_CSV;
}
