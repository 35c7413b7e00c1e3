/* tandemfs import: stores a record for each row of a file, all or none. */
#include <inttypes.h>
#include <stdlib.h>

#include "cli/command.h"
#include "cli/members.h"
#include "cli/message.h"
#include "cli/parse.h"
#include "cli/rows/format.h"
#include "cli/rows/importer.h"
#include "cli/rows/load.h"
#include "cli/rows/spelling.h"

struct job {
    struct import_options options;
    const char *csv_option; /* the name of one that JSON Lines have no use for */
    enum format format;
    const char *encoding;
    bool only_new;

    struct address address;
    struct intake intake;
    struct sorter *sorter;
    struct progress progress;
};

static const struct option options[] = {
    {"key", required_argument, NULL, 'k'},
    {"format", required_argument, NULL, 'f'},
    {"encoding", required_argument, NULL, 'e'},
    {"new", no_argument, NULL, 'n'},
    {"number", required_argument, NULL, 'N'},
    {"decimal", required_argument, NULL, 'M'},
    {"delimiter", required_argument, NULL, 'D'},
    {"header-line", required_argument, NULL, 'H'},
    {"no-quotes", no_argument, NULL, 'Q'},
    {"no-guard", no_argument, NULL, 'G'},
    {0},
};

static int set_delimiter(struct import_options *chosen, const char *value)
{
    if (strcasecmp(value, "tab") == 0 || strcmp(value, "\\t") == 0)
        value = "\t";
    chosen->delimiter = value[0];
    if (strlen(value) == 1 && chosen->delimiter < 0x80 && !strchr("\"\r\n", value[0]))
        return 0;
    return MESSAGE_REFUSE(-EINVAL, "--delimiter %s: give tab or one ASCII character, but no quote",
                          value);
}

static int set_decimal(struct import_options *chosen, const char *value)
{
    if (strcasecmp(value, "point") == 0 || strcmp(value, ".") == 0)
        chosen->decimal = '.';
    else if (strcasecmp(value, "comma") == 0 || strcmp(value, ",") == 0)
        chosen->decimal = ',';
    else
        return MESSAGE_REFUSE(-EINVAL, "--decimal %s: give point or comma", value);
    return 0;
}

static int apply_csv_option(struct job *job, int option, const char *value)
{
    struct import_options *chosen = &job->options;
    for (const struct option *known = options; known->name; known++)
        job->csv_option = known->val == option ? known->name : job->csv_option;
    chosen->ignores_quotes |= option == 'Q';
    chosen->keeps_guards |= option == 'G';
    if (option == 'N')
        chosen->numbers[chosen->number_count++] = value;
    if (option == 'H' && parse_number(value, 1, UINT64_MAX, &chosen->header_line))
        return MESSAGE_REFUSE(-EINVAL, "--header-line %s: give a line number, from 1", value);
    return option == 'D'   ? set_delimiter(chosen, value)
           : option == 'M' ? set_decimal(chosen, value)
                           : 0;
}

static int apply_option(struct job *job, int option, const char *value)
{
    switch (option) {
    case 'k':
        job->options.key = spelling_trim(slice_text(value));
        if (job->options.key.size == 0 || !spelling_is_text(job->options.key))
            return MESSAGE_REFUSE(-EINVAL, "--key: give the name of a column, in UTF-8");
        return 0;
    case 'f':
        return format_parse(value, &job->format);
    case 'e':
        job->encoding = value;
        /* iconv would read `//IGNORE` as leave to drop bytes. */
        if (!value[0] || strchr(value, '/'))
            return MESSAGE_REFUSE(-EINVAL, "--encoding %s: give a name such as windows-1252",
                                  value);
        return 0;
    case 'n':
        job->only_new = true;
        return 0;
    default:
        return apply_csv_option(job, option, value);
    }
}

static int read_arguments(int argc, char **argv, struct job *job)
{
    int option;
    while ((option = command_next_option(argc, argv, ":", options)) > 0) {
        if (apply_option(job, option, optarg))
            return -EINVAL;
    }
    if (option || command_expect_operands(argc, argv, 2))
        return -EINVAL;
    if (job->options.key.size == 0)
        return MESSAGE_REFUSE(-EINVAL, "give --key COLUMN, the column that names each record");
    return 0;
}

static int keep_item(void *context, const struct item *item)
{
    struct job *job = context;
    progress_step(&job->progress, job->intake.passed);
    return sorter_add(job->sorter, item);
}

static int read_rows(struct job *job, const char *path)
{
    enum format format = job->format ? job->format : format_guess(path, job->intake.window);
    if (format == FORMAT_JSONL && job->csv_option)
        return MESSAGE_REFUSE(-EINVAL, "--%s is for CSV and TSV, but %s is JSON Lines",
                              job->csv_option, job->intake.name);
    if (job->format == FORMAT_TSV && !job->options.delimiter)
        job->options.delimiter = '\t';
    job->options.likely_delimiter = format_delimiter(format);
    struct importer importer = {&job->options, &job->intake, keep_item, .context = job};
    progress_start(&job->progress, "reading", job->intake.file_size);
    int error = (format == FORMAT_JSONL ? importer_read_jsonl : importer_read_csv)(&importer);
    importer_free(&importer);
    if (!error && job->progress.rows == 0)
        message_print("warning: %s has no rows", job->intake.name);
    return error;
}

/* The whole file is read before the transaction begins, so a slow pipe holds no snapshot. */
static int import_file(struct job *job, const char *path)
{
    progress_init(&job->progress);
    int error = intake_open(&job->intake, path, job->encoding);
    if (!error)
        error = sorter_open(SORTER_LIMITS, &job->sorter);
    if (!error)
        error = read_rows(job, path);
    intake_close(&job->intake);
    if (!error)
        error = load_run(&(struct load){&job->address, &job->intake, job->sorter, &job->progress,
                                        job->only_new});
    sorter_close(job->sorter);
    progress_end(&job->progress);
    if (!error && job->progress.wanted)
        message_print("imported %" PRIu64 " %s into %s", job->progress.rows,
                      job->progress.rows == 1 ? "row" : "rows", job->address.given);
    return error;
}

static int run_job(int argc, char **argv, struct job *job)
{
    if (read_arguments(argc, argv, job))
        return command_usage(&import_command);
    int error = address_find(argv[optind], &job->address);
    if (error || members_explain_replica(job->address.mount.point))
        return STATUS_FAILURE;
    error = import_file(job, argv[optind + 1]);
    if (error == -EROFS || error == -ECANCELED)
        members_explain_replica(job->address.mount.point);
    return error == -EBUSY ? STATUS_CONFLICT : command_status(error);
}

static int import_main(int argc, char **argv)
{
    struct job job = {.options.numbers = calloc(argc, sizeof(char *))};
    if (!job.options.numbers)
        return command_status(MESSAGE_FAIL(-ENOMEM, "cannot import"));
    int status = run_job(argc, argv, &job);
    free(job.options.numbers);
    return status;
}

const struct command import_command = {
    .name = "import",
    .arguments = "MNT/TABLE FILE --key COLUMN [OPTION...]",
    .summary = "Store a JSON record for each row of a CSV, TSV or JSON Lines file",
    .help = "Imports all rows or none, and makes TABLE if it is missing. FILE is - for standard\n"
            "input. A row replaces a record of the same name. Cells stay text: 007 stays 007.\n"
            "\n"
            "  --key COLUMN       the column or field that names each record; .key for an export\n"
            "                     that has one\n"
            "  --new              fail if a record exists, instead of replacing it\n"
            "  --format FORMAT    csv, tsv or jsonl (default: by the contents and the name)\n"
            "  --encoding NAME    such as windows-1252 (default: UTF-8, or UTF-16 if it shows)\n"
            "\n"
            "For CSV and TSV:\n"
            "  --number COLUMN    store that column as numbers; may be repeated\n"
            "  --decimal MARK     point or comma; the other may then part thousands\n"
            "  --delimiter CHAR   a character, or tab (default: found from the header)\n"
            "  --header-line N    the header's line (default: the first with the key column)\n"
            "  --no-quotes        double quotes are ordinary text\n"
            "  --no-guard         keep the apostrophe of '=1+1, which export adds\n",
    .main = import_main,
};
