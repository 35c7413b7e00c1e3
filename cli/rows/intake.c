#include "cli/rows/intake.h"

#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/message.h"
#include "cli/rows/spelling.h"

enum {
    READ_SIZE = 128 * 1024,
    CHARACTER_MAX = 4,
    GROWTH_MAX = 12, /* bytes of UTF-8 for a byte of any encoding */
    CONTEXT_BEFORE = 24,
    CONTEXT_AFTER = 12,
};

struct signature {
    const char *bytes;
    size_t size;
    const char *meaning;
};

void intake_complain(const struct intake *intake, uint64_t line, const char *format, ...)
{
    char text[2 * PATH_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    message_print("%s, line %" PRIu64 ": %s", intake->name, line, text);
}

size_t intake_line_size(struct slice text)
{
    for (size_t i = 0; i < text.size; i++) {
        if (text.data[i] == '\n' ||
            (text.data[i] == '\r' && (i + 1 == text.size || text.data[i + 1] != '\n')))
            return i + 1;
    }
    return text.size;
}

uint64_t intake_count_lines(struct slice text)
{
    uint64_t count = 0;
    for (size_t i = 0; i < text.size; i++)
        count += text.data[i] == '\r' || (text.data[i] == '\n' && (!i || text.data[i - 1] != '\r'));
    return count;
}

/* Appends at least `least` bytes, unless the file ends. */
static int read_into(struct intake *intake, struct buffer *buffer, size_t least)
{
    for (size_t goal = buffer->size + least; buffer->size < goal && !intake->drained;) {
        uint8_t *target = buffer_extend(buffer, READ_SIZE);
        ssize_t length = target ? read(intake->fd, target, READ_SIZE) : -1;
        if (length < 0)
            return MESSAGE_FAIL(target ? last_error() : -ENOMEM, "cannot read %s", intake->name);
        buffer->size -= READ_SIZE - length;
        intake->bytes_read += length;
        intake->drained = length == 0;
    }
    return 0;
}

static void convert(struct intake *intake)
{
    char *from = (char *)intake->raw.data;
    size_t left = intake->raw.size;
    for (bool more = true; more;) {
        size_t room = GROWTH_MAX * min_u64(left + 1, READ_SIZE);
        char *to = (char *)buffer_extend(&intake->text, room);
        if (!to)
            return;
        int error = iconv(intake->converter, &from, &left, &to, &room) == (size_t)-1 ? errno : 0;
        /* Some converters hold a letter back in case an accent follows. */
        if (!error && intake->drained && iconv(intake->converter, NULL, NULL, &to, &room))
            error = errno;
        intake->text.size -= room;
        intake->stuck = error == EILSEQ || (error == EINVAL && intake->drained);
        more = error == E2BIG;
    }
    buffer_consume(&intake->raw, intake->raw.size - left);
}

/* The window starts where `text` does. */
static int fill(struct intake *intake, size_t least)
{
    int error = read_into(intake, intake->encoding ? &intake->raw : &intake->text, least);
    if (!error && intake->encoding)
        convert(intake);
    if (error || buffer_status(&intake->text))
        return error ? error : MESSAGE_FAIL(-ENOMEM, "cannot read %s", intake->name);
    struct slice text = buffer_slice(&intake->text);
    size_t size = intake->window.size + spelling_text_size(slice_skip(text, intake->window.size));
    intake->window = slice_of(text.data, size);
    intake->stuck |= text.size - size >= (intake->drained ? 1 : CHARACTER_MAX);
    intake->ended = intake->drained && !intake->stuck;
    return 0;
}

static int refuse_bytes(const struct intake *intake)
{
    struct slice window = intake->window;
    uint64_t line = intake->line + intake_count_lines(window);
    const uint8_t *bad = window.data + window.size, *start = bad, *end = bad;
    const uint8_t *limit = intake->text.data + intake->text.size;
    if (bad < limit && *bad == 0)
        return INTAKE_REFUSE(intake, line,
                             "there is a NUL byte, so this is not text; if it is UTF-16, give "
                             "--encoding utf-16le or utf-16be");
    while (start > window.data && start[-1] >= ' ' &&
           (bad - start < CONTEXT_BEFORE || (*start & 0xc0) == 0x80))
        start--;
    while (end < limit && *end >= ' ' && end - bad < CONTEXT_AFTER)
        end++;
    if (intake->encoding)
        return INTAKE_REFUSE(intake, line, "what follows %s is not %s; give the right --encoding",
                             EXCERPT(slice_of(start, end - start)), intake->encoding);
    return INTAKE_REFUSE(intake, line,
                         "%s is not UTF-8; name the file's encoding, such as --encoding "
                         "windows-1252 for Western European Windows and Excel",
                         EXCERPT(slice_of(start, end - start)));
}

int intake_widen(struct intake *intake)
{
    if (intake->stuck)
        return refuse_bytes(intake);
    if (intake->window.size > INTAKE_ROW_MAX)
        return INTAKE_REFUSE(intake, intake->line,
                             "the row is longer than 256 MiB; is a closing quote missing?");
    buffer_consume(&intake->text, intake->window.data - intake->text.data);
    /* An unfinished row is parsed again, which stays linear if the window doubles. */
    size_t size = intake->window.size;
    return fill(intake, min_u64(size, INTAKE_ROW_MAX - size) + 1);
}

void intake_take(struct intake *intake, size_t size, uint64_t lines)
{
    intake->window = slice_skip(intake->window, size);
    intake->line += lines;
    intake->passed = intake->bytes_read - min_u64(intake->window.size, intake->bytes_read);
}

static const struct signature *find_signature(const struct signature *signature, struct slice start)
{
    while (signature->bytes &&
           !slice_starts_with(start, slice_of(signature->bytes, signature->size)))
        signature++;
    return signature->bytes ? signature : NULL;
}

static int refuse_other_files(const struct intake *intake)
{
    static const struct signature kinds[] = {
        {"PK\3\4", 4, "a workbook or a zip archive; save the sheet as CSV"},
        {"\xd0\xcf\x11\xe0", 4, "an Excel workbook; save the sheet as CSV"},
        {"\x1f\x8b", 2, "compressed; pipe it through zcat, and give - as FILE"},
        {"\x28\xb5\x2f\xfd", 4, "compressed; pipe it through zstdcat, and give - as FILE"},
        {"\3757zXZ", 5, "compressed; pipe it through xzcat, and give - as FILE"},
        {0},
    };
    const struct signature *kind = find_signature(kinds, buffer_slice(&intake->raw));
    return kind ? MESSAGE_REFUSE(-EINVAL, "%s is %s", intake->name, kind->meaning) : 0;
}

/* Without a mark, UTF-16 shows by the zero halves of its separators and line ends. */
static const char *guess_wide_encoding(struct slice start)
{
    size_t zeroes[2] = {0}, size = min_u64(start.size, 4096);
    for (size_t i = 0; i < size; i++)
        zeroes[i % 2] += start.data[i] == 0;
    if (size < 4 || 8 * (zeroes[0] + zeroes[1]) < size)
        return NULL;
    return zeroes[1] > 8 * zeroes[0] ? "UTF-16LE" : zeroes[0] > 8 * zeroes[1] ? "UTF-16BE" : NULL;
}

static int choose_encoding(struct intake *intake, const char *encoding)
{
    static const struct signature marks[] = {
        {"\xef\xbb\xbf", 3, "UTF-8"},    {"\xff\xfe\0\0", 4, "UTF-32LE"},
        {"\0\0\xfe\xff", 4, "UTF-32BE"}, {"\xff\xfe", 2, "UTF-16LE"},
        {"\xfe\xff", 2, "UTF-16BE"},     {0},
    };
    const struct signature *mark = find_signature(marks, buffer_slice(&intake->raw));
    if (mark) {
        encoding = mark->meaning;
        buffer_consume(&intake->raw, mark->size);
    } else if (!encoding) {
        encoding = guess_wide_encoding(buffer_slice(&intake->raw));
    }
    if (!encoding || strcasecmp(encoding, "UTF-8") == 0) {
        intake->text = intake->raw;
        intake->raw = (struct buffer){0};
        return 0;
    }
    intake->converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)intake->converter == -1)
        return MESSAGE_REFUSE(-EINVAL, "unknown encoding '%s'; 'iconv -l' lists them", encoding);
    intake->encoding = encoding;
    return 0;
}

int intake_open(struct intake *intake, const char *path, const char *encoding)
{
    bool standard = strcmp(path, "-") == 0;
    *intake = (struct intake){.name = standard ? "standard input" : path, .line = 1};
    intake->fd = standard ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC);
    struct stat status;
    if (intake->fd < 0 || fstat(intake->fd, &status) < 0)
        return MESSAGE_FAIL(last_error(), "cannot open %s", intake->name);
    intake->file_size = S_ISREG(status.st_mode) ? status.st_size : 0;
    int error = read_into(intake, &intake->raw, INTAKE_FIRST_WINDOW);
    if (!error)
        error = refuse_other_files(intake);
    if (!error)
        error = choose_encoding(intake, encoding);
    return error ? error : fill(intake, 0);
}

void intake_close(struct intake *intake)
{
    if (intake->fd > STDIN_FILENO)
        close(intake->fd);
    if (intake->encoding)
        iconv_close(intake->converter);
    buffer_free(&intake->raw);
    buffer_free(&intake->text);
}
