/* `.tables/NAME/engine`: which engine holds a table, and the way to move it. Each level has the
 * owner and permissions of the folder that it is about. */
#include "fs/batch/text.h"
#include "fs/control/text_file.h"

static const char engine_file[] = "engine";

static int borrow_rights(struct op *op, struct node *node, struct stat *status)
{
    struct entry folder;
    int error = op_read(op, node->view);
    if (!error)
        error = tree_folder(op->tree, node->folder, &folder, NULL);
    if (error)
        return error;
    status->st_uid = folder.attributes.uid;
    status->st_gid = folder.attributes.gid;
    if (S_ISDIR(status->st_mode))
        status->st_mode &= folder.attributes.mode;
    return 0;
}

static int render_engine(struct op *op, struct node *node, struct buffer *text)
{
    enum engine_kind kind;
    int error = op_read(op, node->view);
    if (!error)
        error = txn_table_engine(op->tree->txn, node->folder.table, &kind);
    if (!error)
        buffer_printf(text, "%s\n", engine_name(kind));
    return error;
}

/* Writers wait at the gate meanwhile, where they hold nothing that readers need. */
static int move_table(struct op *op, uint64_t table, enum engine_kind kind)
{
    struct manager *manager = op->fs->manager;
    struct gate_ticket ticket = {0};
    int error = gate_acquire(&manager->gate, &ticket, op_interruption(op));
    if (error)
        return error;
    ticket.last_active = GATE_BUSY;
    struct tree tree;
    error = tree_begin(&tree, manager, TXN_ALONE, TXN_SNAPSHOT);
    if (!error) {
        error = tree_move_table(&tree, table, kind);
        if (!error)
            error = tree_commit(&tree);
        op_depend_on(op, txn_anchor(tree.txn));
    }
    tree_end(&tree);
    gate_release(&manager->gate, &ticket);
    return error;
}

static int accept_engine(struct op *op, struct node *node, struct slice text)
{
    op_lock(op, node->view);
    uint64_t table = node->folder.table;
    op_release(op);
    text = text_trim(text);
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        if (text_is(text, engine_name(kind)))
            return op->fs->options->read_only ? -EROFS : move_table(op, table, kind);
    }
    return text.size ? -EINVAL : 0;
}

static int open_engine(struct op *op, struct node *node, int flags)
{
    static const struct text_kind kind = {.render = render_engine, .accept = accept_engine};
    return text_file_open(op, node, flags, &kind);
}

static const struct control control_engine = {
    CONTROL_ENGINE,
    S_IFREG | 0644,
    .describe = borrow_rights,
    .open = open_engine,
};

static int lookup_in_table(struct op *op, struct node *node, const char *name)
{
    op_lock(op, node->view);
    return strcmp(name, engine_file) == 0
               ? control_reply(op, node->view, &control_engine, node->folder.table)
               : -ENOENT;
}

static int list_in_table(UNUSED struct op *op, struct node *node, UNUSED struct slice from,
                         name_visitor *visit, void *context)
{
    return visit_result(visit(context, slice_text(engine_file), S_IFREG,
                              control_ino(CONTROL_ENGINE, node->folder.table)));
}

static const struct control control_table = {
    CONTROL_TABLE,         S_IFDIR | 0755, .describe = borrow_rights, .lookup = lookup_in_table,
    .list = list_in_table,
};

static int lookup_table(struct op *op, struct node *node, const char *name)
{
    struct entry entry;
    int error = op_read(op, node->view);
    if (!error)
        error = tree_find(op->tree, (struct place){ROOT_FOLDER, slice_text(name)}, &entry);
    return error ? error : control_reply(op, node->view, &control_table, entry.attributes.ino);
}

struct relay {
    name_visitor *visit;
    void *context;
};

static int relay_table(void *context, struct slice name, mode_t type, uint64_t ino)
{
    struct relay *relay = context;
    return relay->visit(relay->context, name, type, control_ino(CONTROL_TABLE, ino));
}

static int list_tables(struct op *op, struct node *node, struct slice from, name_visitor *visit,
                       void *context)
{
    int error = op_read(op, node->view);
    return error ? error
                 : tree_list(op->tree, ROOT_FOLDER, from, FORWARD, relay_table,
                             &(struct relay){visit, context});
}

const struct control control_tables = {
    CONTROL_TABLES,         S_IFDIR | 0755,      .describe = borrow_rights,
    .lookup = lookup_table, .list = list_tables,
};
