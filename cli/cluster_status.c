#include "cli/cluster_status.h"

#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>

#include "base/quote.h"

struct widths {
    int cursor;
    int lag;
    int host;
};

static void widen(int *width, int needed)
{
    if (needed > *width)
        *width = needed;
}

static void print_rows(const struct members *members)
{
    struct widths widths = {sizeof "CURSOR" - 1, sizeof "LAG" - 1, sizeof "HOST" - 1};
    for (size_t i = 0; i < members->count; i++) {
        const struct member *member = &members->items[i];
        widen(&widths.cursor, snprintf(NULL, 0, "%" PRIu64, member->cursor));
        widen(&widths.lag, snprintf(NULL, 0, "%" PRIu64, member->lag));
        widen(&widths.host, (int)strlen(member->host));
    }
    printf("  %-16s  %-7s  %*s  %*s  %-*s  MOUNT\n", "ID", "ROLE", widths.cursor, "CURSOR",
           widths.lag, "LAG", widths.host, "HOST");
    for (size_t i = 0; i < members->count; i++) {
        const struct member *member = &members->items[i];
        printf("%c %-16s  %-7s  %*" PRIu64 "  %*" PRIu64 "  %-*s  %s\n",
               member->is_self ? '*' : ' ', member->id, member->role, widths.cursor, member->cursor,
               widths.lag, member->lag, widths.host, member->host, member->point);
    }
}

void cluster_status_print_table(const struct members *members)
{
    printf("cluster %s, at commit %" PRIu64 "\n", members->cluster, members->head);
    if (members->count)
        print_rows(members);
    if (!members->reaches_etcd)
        puts("etcd is unreachable: this is as last known, and this mount takes no writes");
    else if (!members_primary(members))
        puts("there is no primary: no member takes writes just now");
}

/* JSON has no way to write bytes that are not UTF-8, so they go under `hex_name`. */
static int set_bytes(json_t *object, const char *name, const char *hex_name, struct slice bytes)
{
    json_t *text = json_stringn(bytes.size ? (const char *)bytes.data : "", bytes.size);
    if (!text) {
        struct buffer hex = {0};
        for (size_t i = 0; i < bytes.size; i++)
            buffer_printf(&hex, "%02x", bytes.data[i]);
        text = json_string(buffer_text(&hex));
        name = buffer_status(&hex) ? NULL : hex_name;
        buffer_free(&hex);
    }
    return json_object_set_new(object, name, text) < 0 ? -ENOMEM : 0;
}

static int set_unquoted(json_t *object, const char *name, const char *hex_name, const char *word)
{
    struct slice rest = slice_text(word);
    if (word[0] != '"')
        return set_bytes(object, name, hex_name, rest);
    struct buffer plain = {0};
    int error = quote_parse(&rest, &plain);
    if (!error)
        error = set_bytes(object, name, hex_name, buffer_slice(&plain));
    buffer_free(&plain);
    return error;
}

static int append_member(json_t *list, const struct member *member)
{
    json_t *object = json_pack("{s:s, s:b, s:s, s:I, s:I}", "id", member->id, "self",
                               member->is_self, "role", member->role, "cursor",
                               (json_int_t)member->cursor, "lag", (json_int_t)member->lag);
    if (json_array_append_new(list, object) < 0)
        return -ENOMEM;
    int error = set_unquoted(object, "host", "host_hex", member->host);
    return error ? error : set_unquoted(object, "mount", "mount_hex", member->point);
}

int cluster_status_print_json(const struct members *members)
{
    const struct member *primary = members_primary(members);
    json_t *status =
        json_pack("{s:s, s:s, s:s?, s:b, s:I, s:[]}", "cluster", members->cluster, "self",
                  members->self, "primary", primary ? primary->id : NULL, "etcd_reachable",
                  members->reaches_etcd, "head", (json_int_t)members->head, "members");
    int error = status ? 0 : -ENOMEM;
    for (size_t i = 0; i < members->count && !error; i++)
        error = append_member(json_object_get(status, "members"), &members->items[i]);
    if (!error) {
        json_dumpf(status, stdout, 0);
        putchar('\n');
    }
    json_decref(status);
    return error;
}
