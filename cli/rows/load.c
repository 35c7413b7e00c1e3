#include "cli/rows/load.h"

#include <inttypes.h>

#include "cli/rows/spelling.h"

struct pass {
    const struct load *load;
    item_handler *handle;
    void *context;
    uint64_t last_line;
    size_t last_size;
    uint8_t last[PATH_MAX];
};

static int pass_on(void *context, const struct item *item)
{
    struct pass *pass = context;
    if (slice_equal(item->path, slice_of(pass->last, pass->last_size)))
        return INTAKE_REFUSE(pass->load->intake, item->line,
                             "duplicate key %s: line %" PRIu64 " has it too", EXCERPT(item->path),
                             pass->last_line);
    pass->last_line = item->line;
    pass->last_size = item->path.size;
    slice_copy(pass->last, item->path);
    progress_step(pass->load->progress, pass->load->progress->rows);
    return pass->handle(pass->context, item);
}

int load_each(const struct load *load, item_handler *handle, void *context)
{
    struct pass pass = {load, handle, context, .last_size = 0};
    progress_start(load->progress, "storing", load->progress->rows);
    return sorter_each(load->sorter, pass_on, &pass);
}

int load_run(const struct load *load)
{
    return load->address->in_view ? load_into_view(load) : load_through_batch(load);
}
