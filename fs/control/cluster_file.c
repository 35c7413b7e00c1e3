/* `.cluster`: the members of the cluster, and the orders that an operator can give. */
#include <fcntl.h>
#include <stdlib.h>

#include "fs/batch/text.h"
#include "fs/control/text_file.h"
#include "fs/process.h"
#include "fs/workers.h"

enum {
    ID_DIGITS = 16,
};

static int render_members(struct op *op, UNUSED struct node *node, struct buffer *text)
{
    cluster_describe(op->fs->cluster, text);
    return 0;
}

static bool parse_id(struct slice word, uint64_t *id)
{
    char digits[ID_DIGITS + 1] = "";
    if (word.size != ID_DIGITS)
        return false;
    slice_copy(digits, word);
    *id = strtoull(digits, NULL, 16);
    return strspn(digits, "0123456789abcdefABCDEF") == ID_DIGITS;
}

/* Unlike op_interruption(), it keeps off the store. */
static bool is_interrupted(void *context)
{
    struct op *op = context;
    return fuse_req_interrupted(op->request) && process_is_told_to_stop(op_thread(op));
}

/* It waits outside the turnstile: the member may have to replace its store before it can lead. */
static int accept_order(struct op *op, UNUSED struct node *node, struct slice text)
{
    struct fs *fs = op->fs;
    struct slice rest = text_trim(text), word = text_take_word(&rest);
    uint64_t member = 0;
    bool promotes = text_is(word, "promote") && rest.size == 0;
    if (!promotes && !(text_is(word, "forget") && parse_id(text_trim(rest), &member)))
        return word.size ? -EINVAL : 0;
    workers_expect_wait();
    turnstile_leave(&fs->turnstile);
    int error = promotes ? cluster_promote(fs->cluster, (struct interruption){is_interrupted, op})
                         : cluster_forget(fs->cluster, member);
    turnstile_enter(&fs->turnstile);
    return error;
}

static int open_cluster(struct op *op, struct node *node, int flags)
{
    static const struct text_kind kind = {.render = render_members, .accept = accept_order};
    uid_t user = op_owner(op).uid;
    if ((flags & O_ACCMODE) != O_RDONLY && user != 0 && user != op->fs->owner.uid)
        return -EACCES;
    return text_file_open(op, node, flags, &kind);
}

const struct control control_cluster = {CONTROL_CLUSTER, S_IFREG | 0644, .stays = true,
                                        .open = open_cluster};
