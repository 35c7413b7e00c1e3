/* tandemfs export: writes one snapshot of a table to standard output. */
#include "cli/command.h"
#include "cli/message.h"
#include "cli/rows/exporter.h"
#include "cli/rows/format.h"

static int read_arguments(int argc, char **argv, struct export_options *chosen)
{
    static const struct option options[] = {
        {"format", required_argument, NULL, 'f'},
        {"no-guard", no_argument, NULL, 'G'},
        {0},
    };
    enum format format = FORMAT_JSONL;
    int option;
    while ((option = command_next_option(argc, argv, ":", options)) > 0) {
        chosen->omits_guards |= option == 'G';
        if (option == 'f' && format_parse(optarg, &format))
            return -EINVAL;
    }
    chosen->delimiter = format_delimiter(format);
    if (!option && chosen->omits_guards && format == FORMAT_JSONL)
        return MESSAGE_REFUSE(-EINVAL, "--no-guard needs --format csv or tsv");
    return option ? option : command_expect_operands(argc, argv, 1);
}

static int export_main(int argc, char **argv)
{
    struct export_options options = {0};
    struct address address;
    if (read_arguments(argc, argv, &options))
        return command_usage(&export_command);
    int error = address_find(argv[optind], &address);
    return command_status(error ? error : exporter_run(&options, &address));
}

const struct command export_command = {
    .name = "export",
    .arguments = "MNT/TABLE [--format FORMAT] [--no-guard]",
    .summary = "Write one snapshot of a table as JSON Lines, CSV or TSV",
    .help = "Writes a row for each record to standard output. Importing that gives the same\n"
            "records, byte for byte. Where the fields alone cannot say it all, a row has .key\n"
            "(its name), or .type and .data (other text, bytes, links and folders).\n"
            "\n"
            "  --format FORMAT  jsonl (the default), csv or tsv\n"
            "  --no-guard       write a cell such as =1+1 as it is. By default it gets an\n"
            "                   apostrophe in front, so that a spreadsheet does not run it\n",
    .main = export_main,
};
