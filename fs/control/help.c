/* `.help`: the interface on one screen. */
#include "fs/control/text_file.h"

static const char help[] =
    "tandemfs: a folder at the root is a table, and a file in it is a record.\n"
    "Each command is atomic, and durable when it returns. See tandemfs(7).\n"
    "\n"
    "  read -r t < .begin         begin a transaction; $t is its view of the store\n"
    "  mkdir .txn/NAME            the same, under a name of your choice\n"
    "  echo commit > \"$t/.ctl\"    the result of this write is the verdict\n"
    "  cat \"$t/.status\"           open, conflict, failed or expired, and why\n"
    "  .tables/NAME/engine        bulk (on disk) or hot (in memory); write to move\n"
    "  .tables/NAME/indexes       a JSON field a line, then optionally unique\n"
    "  .by/NAME/FIELD/VALUE/      links to the records with that value; in $t too\n"
    "  .procs/NAME                a stored procedure, in Lua\n"
    "  .changes                   follows commits; write from CURSOR to resume\n"
    "  .stats                     counters\n"
    "  .backup                    one snapshot, as 'tandemfs backup' reads it\n"
    "  .cluster                   with etcd=: the members; write promote to lead\n"
    "\n"
    "Words for .ctl: commit, abort, read-only, timeout SECONDS; and before the first\n"
    "access serializable (the default), snapshot, read-committed, exclusive.\n"
    "\n"
    "Lines for .batch, with replies on the same handle (exec 3<> .batch):\n"
    "  begin [WORD...]   commit   abort      a line outside these commits by itself\n"
    "  get PATH   put PATH TEXT   putn PATH N   del PATH   add PATH INTEGER\n"
    "  check PATH TEXT   absent PATH   min PATH INTEGER              (conditions)\n"
    "  scan FOLDER LIMIT [FROM]   rscan FOLDER LIMIT [FROM]   dump FOLDER LIMIT [AFTER]\n"
    "  mkdir PATH   symlink PATH TARGET   call NAME [ARG...]\n"
    "\n"
    "EBUSY      a conflict: nothing was written, so run it again\n"
    "ECANCELED  it expired or failed, or a condition did not hold: nothing written\n"
    "EINVAL     a word or line was not understood\n";

static int render_help(UNUSED struct op *op, UNUSED struct node *node, struct buffer *text)
{
    buffer_append_text(text, help);
    return 0;
}

static int open_help(struct op *op, struct node *node, int flags)
{
    static const struct text_kind kind = {.render = render_help};
    return text_file_open(op, node, flags, &kind);
}

const struct control control_help = {CONTROL_HELP, S_IFREG | 0444, .stays = true,
                                     .open = open_help};
