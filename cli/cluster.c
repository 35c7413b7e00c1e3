/* tandemfs cluster: shows a cluster's members, and changes who they are and which one writes. */
#include <ctype.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "base/io_linux.h"
#include "cli/cluster_status.h"
#include "cli/command.h"
#include "cli/message.h"
#include "cli/mounts.h"
#include "cluster/membership.h"

enum {
    ID_DIGITS = 16
};

struct request {
    char **operands;
    bool as_json;
};

struct action {
    const char *name;
    int operand_count;
    int (*perform)(const struct request *request);
};

static int read_members(const char *given, struct mount *mount, struct members *members)
{
    int error = mounts_find_live(given, mount);
    if (error)
        return error;
    error = members_read(mount->point, members);
    if (error == -ENOENT)
        return MESSAGE_REFUSE(error, "%s is in no cluster: it was mounted without etcd=", given);
    return error ? MESSAGE_FAIL(error, "cannot read %s/.cluster", mount->point) : 0;
}

static int show_status(const struct request *request)
{
    struct mount mount;
    struct members members;
    int error = read_members(request->operands[0], &mount, &members);
    if (error)
        return error;
    if (request->as_json)
        error = cluster_status_print_json(&members);
    else
        cluster_status_print_table(&members);
    members_free(&members);
    return error ? MESSAGE_FAIL(error, "cannot print the members") : 0;
}

static int find_member_mount(const char *given, struct mount *mount)
{
    struct members members;
    int error = read_members(given, mount, &members);
    if (!error)
        members_free(&members);
    return error;
}

/* Returns the daemon's verdict, in silence. */
static int tell(const struct mount *mount, const char *line)
{
    char path[PATH_MAX];
    int error = path_join(path, mount->point, ".cluster");
    if (error)
        return error;
    int fd = open(path, O_WRONLY | O_CLOEXEC);
    if (fd < 0)
        return last_error();
    error = write(fd, line, strlen(line)) < 0 ? last_error() : 0;
    close(fd);
    return error;
}

static bool has_lost_etcd(const struct mount *mount)
{
    struct members members;
    if (members_read(mount->point, &members))
        return false;
    bool lost = !members.reaches_etcd;
    members_free(&members);
    return lost;
}

static int explain(int error, const char *action, const struct mount *mount)
{
    const char *point = mount->point;
    if (error == -EACCES || error == -EPERM)
        return MESSAGE_REFUSE(error, "cannot %s: only root and the user who mounted %s may", action,
                              point);
    if (error == -EROFS)
        return MESSAGE_REFUSE(error, "cannot %s: %s is mounted with ro; use another member", action,
                              point);
    if (error == -ETIMEDOUT && has_lost_etcd(mount))
        return MESSAGE_REFUSE(error, "cannot %s: %s cannot reach etcd; try again once it is back",
                              action, point);
    if (error == -ETIMEDOUT)
        return MESSAGE_REFUSE(error,
                              "cannot %s in time; 'tandemfs cluster status %s' shows how things "
                              "stand",
                              action, point);
    return MESSAGE_FAIL(error, "cannot %s through %s/.cluster", action, point);
}

static int promote(const struct request *request)
{
    struct mount mount;
    int error = find_member_mount(request->operands[0], &mount);
    if (error)
        return error;
    error = tell(&mount, "promote\n");
    return error ? explain(error, "take over", &mount) : 0;
}

static int forget(const struct request *request)
{
    const char *given = request->operands[0], *id = request->operands[1];
    struct mount mount;
    int error = find_member_mount(given, &mount);
    if (error)
        return error;
    char line[sizeof "forget \n" + ID_DIGITS];
    snprintf(line, sizeof line, "forget %s\n", id);
    error = tell(&mount, line);
    if (error == -EBUSY)
        return MESSAGE_REFUSE(error,
                              "the member %s is alive; unmount it, or wait until its lease has "
                              "run out",
                              id);
    if (error == -ENOENT)
        return MESSAGE_REFUSE(
            error, "there is no member %s; 'tandemfs cluster status %s' lists them", id, given);
    return error ? explain(error, "forget the member", &mount) : 0;
}

static void show_message(UNUSED void *context, UNUSED enum report_level level, const char *message)
{
    message_print("%s", message);
}

static int leave(const struct request *request)
{
    const char *given = request->operands[0];
    char path[PATH_MAX];
    struct mount mount;
    if (path_resolve(given, path) == 0 && mounts_find_at(path, &mount) == 0)
        return MESSAGE_REFUSE(-EINVAL, "%s is a mount point; unmount it, and name its store %s",
                              given, mount.store);
    struct io *io;
    int error = io_linux_open(given, (struct reporter){show_message, NULL}, &io);
    if (error)
        return error;
    error = membership_leave(io);
    io_linux_close(io);
    if (error == -EBUSY)
        return MESSAGE_REFUSE(error, "the store %s is in use; unmount it first", given);
    if (error == -ENOENT)
        return MESSAGE_REFUSE(error, "%s is not the store of a cluster's member", given);
    if (!error)
        printf("%s is a plain store now; 'tandemfs cluster forget' on another member takes it off "
               "the list\n",
               given);
    return error;
}

static const struct action *find_action(const char *name)
{
    static const struct action actions[] = {
        {"status", 1, show_status},
        {"promote", 1, promote},
        {"forget", 2, forget},
        {"leave", 1, leave},
    };
    for (size_t i = 0; name && i < COUNT_OF(actions); i++) {
        if (strcmp(actions[i].name, name) == 0)
            return &actions[i];
    }
    if (name)
        message_print("unknown action '%s'; give status, promote, forget or leave", name);
    else
        message_print("give an action: status, promote, forget or leave");
    return NULL;
}

static int normalise_id(char *id)
{
    if (strlen(id) != ID_DIGITS || strspn(id, "0123456789abcdefABCDEF") != ID_DIGITS)
        return MESSAGE_REFUSE(-EINVAL, "'%s' is no ID; give the 16 hex digits that status shows",
                              id);
    for (; *id; id++)
        *id = (char)tolower((unsigned char)*id);
    return 0;
}

/* Returns NULL after printing what is wrong. */
static const struct action *read_arguments(int argc, char **argv, struct request *request)
{
    static const struct option options[] = {{"json", no_argument, NULL, 'j'}, {0}};
    int option;
    while ((option = command_next_option(argc, argv, ":", options)) > 0)
        request->as_json = true;
    const struct action *action = option ? NULL : find_action(argv[optind]);
    if (!action || command_expect_operands(argc, argv, 1 + action->operand_count))
        return NULL;
    request->operands = argv + optind + 1;
    if (request->as_json && action->perform != show_status) {
        message_print("--json is only for status");
        return NULL;
    }
    return action->perform == forget && normalise_id(request->operands[1]) ? NULL : action;
}

static int cluster_main(int argc, char **argv)
{
    struct request request = {0};
    const struct action *action = read_arguments(argc, argv, &request);
    return action ? command_status(action->perform(&request)) : command_usage(&cluster_command);
}

const struct command cluster_command = {
    .name = "cluster",
    .arguments = "status MNT [--json] | promote MNT | forget MNT ID | leave STORE",
    .summary = "Show a cluster's members, hand over, or remove a member",
    .help = "A store joins a cluster when it is mounted with -o etcd=URL,cluster=NAME.\n"
            "\n"
            "  status MNT     list the members with their role, last commit and lag in commits;\n"
            "                 a star marks MNT\n"
            "  --json         print that as a JSON object instead, on one line\n"
            "  promote MNT    make MNT the primary, and return once it is. The old primary's open\n"
            "                 transactions fail, and it goes on as a replica\n"
            "  forget MNT ID  remove a member that is down, so that no log is kept for it\n"
            "  leave STORE    make an unmounted member's store a plain store again, for good\n",
    .main = cluster_main,
};
