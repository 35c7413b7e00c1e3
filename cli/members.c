#include "cli/members.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/array.h"
#include "cli/counters.h"
#include "cli/message.h"
#include "cli/parse.h"
#include "cli/path.h"

static int read_text(const char *point, char **text)
{
    char path[PATH_MAX];
    int error = path_join(path, point, ".cluster");
    if (error)
        return error;
    FILE *file = fopen(path, "re");
    if (!file)
        return last_error();
    size_t capacity = 0;
    if (getdelim(text, &capacity, '\0', file) < 0)
        error = feof(file) ? -EBADMSG : last_error();
    fclose(file);
    return error;
}

/* Cuts off the next word, with its quotes if it has them. Gives "" at the end of the line. */
static const char *take_word(char **line)
{
    char *word = *line, *end = word;
    if (*end == '"') {
        for (end++; *end && *end != '"'; end++)
            end += end[0] == '\\' && end[1];
    }
    end += strcspn(end, " ");
    *line = end + (*end != '\0');
    *end = '\0';
    return word;
}

static int take_number(char **line, uint64_t *number)
{
    return parse_number(take_word(line), 0, INT64_MAX, number) ? -EBADMSG : 0;
}

static int add_member(struct members *members, char *line)
{
    struct member member = {.id = take_word(&line)};
    member.role = take_word(&line);
    if (take_number(&line, &member.cursor) || take_number(&line, &member.lag))
        return -EBADMSG;
    member.host = take_word(&line);
    member.point = take_word(&line);
    member.is_self = strcmp(member.id, members->self) == 0;
    int error = ARRAY_RESERVE(members->items, members->capacity, members->count + 1);
    if (!error)
        members->items[members->count++] = member;
    return error;
}

/* A newer daemon may have further kinds of lines. */
static int parse_line(struct members *members, char *line)
{
    const char *kind = take_word(&line);
    if (strcmp(kind, "member") == 0)
        return add_member(members, line);
    if (strcmp(kind, "head") == 0)
        return take_number(&line, &members->head);
    if (strcmp(kind, "cluster") == 0)
        members->cluster = line;
    else if (strcmp(kind, "self") == 0)
        members->self = line;
    else if (strcmp(kind, "etcd") == 0)
        members->reaches_etcd = strcmp(line, "reachable") == 0;
    return 0;
}

int members_read(const char *point, struct members *members)
{
    *members = (struct members){.cluster = "", .self = ""};
    int error = read_text(point, &members->text);
    for (char *rest = members->text; !error && rest;)
        error = parse_line(members, strsep(&rest, "\n"));
    if (error)
        members_free(members);
    return error;
}

void members_free(struct members *members)
{
    free(members->items);
    free(members->text);
}

const struct member *members_primary(const struct members *members)
{
    for (size_t i = 0; i < members->count; i++) {
        if (strcmp(members->items[i].role, "primary") == 0)
            return &members->items[i];
    }
    return NULL;
}

/* From `.stats`: without etcd, `.cluster` may still list a deposed primary as it last was. */
bool members_is_replica(const char *point)
{
    json_t *counters;
    if (counters_read(point, &counters))
        return false;
    const char *role = json_string_value(json_object_get(counters, "role"));
    bool is_replica = role && strcmp(role, "replica") == 0;
    json_decref(counters);
    return is_replica;
}

bool members_explain_replica(const char *point)
{
    struct members members;
    if (!members_is_replica(point) || members_read(point, &members))
        return false;
    const struct member *primary = members_primary(&members);
    if (!members.reaches_etcd)
        message_print("%s is a replica that cannot reach etcd, and takes no writes; "
                      "try again once etcd is back",
                      point);
    else if (!primary || primary->is_self)
        message_print("%s is a replica, and takes no writes; it knows of no primary just now",
                      point);
    else
        message_print("%s is a replica, and takes no writes; the primary is %s on %s", point,
                      primary->point, primary->host);
    members_free(&members);
    return true;
}
