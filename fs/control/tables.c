/* `.tables/`: a folder of control files for each table. Each level has the owner and permissions of
 * the folder that it is about. */
#include "fs/control/control.h"

static const struct {
    const char *name;
    const struct control *control;
} files[] = {
    {"engine", &control_engine}, {"indexes", &control_indexes}, {"stats", &control_table_stats}};

int control_borrow_rights(struct op *op, struct node *node, struct stat *status)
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

static int lookup_in_table(struct op *op, struct node *node, const char *name)
{
    op_lock(op, node->view);
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        if (strcmp(name, files[i].name) == 0)
            return control_reply(op, node->view, files[i].control, node->folder.table);
    }
    return -ENOENT;
}

static int list_in_table(UNUSED struct op *op, struct node *node, UNUSED struct slice from,
                         name_visitor *visit, void *context)
{
    int status = 0;
    for (size_t i = 0; !status && i < COUNT_OF(files); i++)
        status = visit(context, slice_text(files[i].name), S_IFREG,
                       control_ino(files[i].control->id, node->folder.table));
    return visit_result(status);
}

static const struct control control_table = {
    CONTROL_TABLE,
    S_IFDIR | 0755,
    .describe = control_borrow_rights,
    .lookup = lookup_in_table,
    .list = list_in_table,
};

int control_lookup_table(struct op *op, struct node *node, const char *name,
                         const struct control *control)
{
    struct entry entry;
    struct place place = {ROOT_FOLDER, slice_text(name)};
    int error = is_procs_table(place) ? -ENOENT : op_read(op, node->view);
    if (!error)
        error = tree_find(op->tree, place, &entry);
    return error ? error : control_reply(op, node->view, control, entry.attributes.ino);
}

struct relay {
    enum control_id id;
    name_visitor *visit;
    void *context;
};

static int relay_table(void *context, struct slice name, mode_t type, uint64_t ino)
{
    struct relay *relay = context;
    return relay->visit(relay->context, name, type, control_ino(relay->id, ino));
}

int control_list_tables(struct op *op, struct node *node, struct slice from, enum control_id id,
                        name_visitor *visit, void *context)
{
    int error = op_read(op, node->view);
    return error ? error
                 : tree_list(op->tree, ROOT_FOLDER, from, FORWARD, relay_table,
                             &(struct relay){id, visit, context});
}

static int lookup_table(struct op *op, struct node *node, const char *name)
{
    return control_lookup_table(op, node, name, &control_table);
}

static int list_tables(struct op *op, struct node *node, struct slice from, name_visitor *visit,
                       void *context)
{
    return control_list_tables(op, node, from, CONTROL_TABLE, visit, context);
}

const struct control control_tables = {
    CONTROL_TABLES,         S_IFDIR | 0755,      .describe = control_borrow_rights,
    .lookup = lookup_table, .list = list_tables,
};
