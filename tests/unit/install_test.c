/* A copy replaces a member's store whole or not at all, at whichever change of names the process
 * stops. The simulated disk cannot rename a folder, so this uses a real one. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/io_linux.h"
#include "cluster/install.h"
#include "tests/unit/support/test.h"

static const char *const folders[] = {"hot", "bulk", "bulk/log"};
static const char *const files[] = {"catalog.db", "hot/checkpoint", "bulk/pages", "bulk/log/1"};

struct stopping_ops {
    struct io_ops ops;
    const struct io_ops *real;
    int changes_left;
};

static struct stopping_ops *stopping(struct io *io)
{
    return CONTAINER_OF(io->ops, struct stopping_ops, ops);
}

static int rename_or_stop(struct io *io, const char *from, const char *to)
{
    return stopping(io)->changes_left-- > 0 ? stopping(io)->real->rename(io, from, to) : -EIO;
}

static int remove_or_stop(struct io *io, const char *path)
{
    return stopping(io)->changes_left-- > 0 ? stopping(io)->real->remove(io, path) : -EIO;
}

static void fill(struct io *io, const char *prefix, uint8_t mark)
{
    char path[IO_PATH_MAX];
    for (size_t i = 0; i < COUNT_OF(folders); i++) {
        snprintf(path, sizeof path, "%s%s", prefix, folders[i]);
        CHECK_OK(io_make_folder(io, path));
    }
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        struct io_file *file;
        snprintf(path, sizeof path, "%s%s", prefix, files[i]);
        CHECK_OK(io_open(io, path, IO_CREATE | IO_TRUNCATE, &file));
        CHECK_OK(io_write(file, &mark, 1, 0));
        io_close(file);
    }
}

static uint8_t mark_of(struct io *io, const char *path)
{
    struct io_file *file;
    uint8_t mark = 0;
    CHECK_OK(io_open(io, path, IO_READ_ONLY, &file));
    CHECK_OK(io_read(file, &mark, 1, 0));
    io_close(file);
    return mark;
}

static int remove_unless_copy(void *io, const char *name)
{
    CHECK(strcmp(name, INSTALL_FOLDER) != 0);
    return io_remove_tree(io, name);
}

/* Returns whether the installation got to its end before the stop. Below 0, it never begins. */
static bool install_until(struct io *io, int changes)
{
    struct membership membership = {STAGE_MEMBER, 5, 6, 7, 8, false};
    fill(io, "", 'o');
    CHECK_OK(membership_save(io, &membership));
    CHECK_OK(install_prepare(io));
    fill(io, INSTALL_FOLDER "/", 'n');

    struct stopping_ops ops = {*io->ops, io->ops, changes};
    ops.ops.rename = rename_or_stop;
    ops.ops.remove = remove_or_stop;
    io->ops = &ops.ops;
    int error = changes < 0 ? -EIO : install_copy(io, &membership);
    io->ops = ops.real;

    CHECK_OK(membership_load(io, &membership));
    CHECK_OK(install_recover(io, &membership));
    CHECK_OK(membership_load(io, &membership));
    CHECK(membership.stage == STAGE_MEMBER && membership.member_id == 6);
    for (size_t i = 0; i < COUNT_OF(files); i++)
        CHECK_EQUAL(mark_of(io, files[i]), changes < 0 ? 'o' : 'n');
    CHECK_OK(io_list(io, ".", remove_unless_copy, io));
    return !error;
}

TEST(an_interrupted_installation_is_finished_at_the_next_start)
{
    char root[] = "install_test-XXXXXX";
    struct io *io;
    CHECK(mkdtemp(root));
    CHECK_OK(io_linux_open(root, (struct reporter){0}, &io));
    int changes = -1;
    while (!install_until(io, changes))
        test_note("after %d changes", ++changes);
    CHECK(changes > (int)(COUNT_OF(files) + COUNT_OF(folders)));
    io_linux_close(io);
    CHECK_OK(rmdir(root));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_interrupted_installation_is_finished_at_the_next_start),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
