#include "cluster/census.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/random.h>

#include "base/array.h"

/* The names of a struct's numbers, in their order, with a NULL after them. */
static const char *const identity_names[] = {"format", "id", NULL};
static const char *const head_names[] = {"term",  "term_id", "member", "anchor",
                                         "parts", "bytes",   NULL};
static const char *const tail_names[] = {"anchor", "part", "bytes", NULL};
static const char *const owner_names[] = {"term", "member", NULL};
static const char *const end_names[] = {"term_id", "anchor", NULL};
static const char *const report_names[] = {"anchor", "next",          "part", "term",
                                           "copy",   "wants_to_lead", NULL};

static struct census_text encode(const char *const *names, const void *numbers)
{
    struct census_text out;
    char *end = out.text;
    for (size_t i = 0; names[i]; i++) {
        uint64_t number;
        memcpy(&number, (const uint8_t *)numbers + i * sizeof number, sizeof number);
        end += snprintf(end, out.text + sizeof out.text - end, "%c\"%s\":%" PRIu64 "%s",
                        i ? ',' : '{', names[i], number, names[i + 1] ? "" : "}");
    }
    return out;
}

/* Stops at the first number that is missing. */
static int decode(const struct etcd_item *item, const char *const *names, void *numbers)
{
    json_t *object = json_loadb((const char *)item->value.data, item->value.size, 0, NULL);
    int error = 0;
    for (size_t i = 0; !error && names[i]; i++) {
        const json_t *field = json_object_get(object, names[i]);
        json_int_t number = json_integer_value(field);
        error = json_is_integer(field) && number >= 0 ? 0 : -EBADMSG;
        memcpy((uint8_t *)numbers + i * sizeof number, &number, sizeof number);
    }
    json_decref(object);
    return error;
}

struct census_text census_identity(struct identity identity)
{
    return encode(identity_names, &identity);
}

struct census_text census_head(struct log_head head)
{
    return encode(head_names, &head);
}

struct census_text census_tail(struct log_tail tail)
{
    return encode(tail_names, &tail);
}

struct census_text census_owner(struct log_owner owner)
{
    return encode(owner_names, &owner);
}

struct census_text census_end(struct term_end end)
{
    return encode(end_names, &end);
}

struct census_text census_report(struct member_report report)
{
    return encode(report_names, &report);
}

struct census_text census_key(const char *folder, uint64_t number)
{
    struct census_text key;
    snprintf(key.text, sizeof key.text, "%s%016" PRIx64, folder, number);
    return key;
}

void census_put(struct etcd_txn *txn, const char *key, struct census_text value)
{
    etcd_txn_put(txn, key, slice_text(value.text), 0);
}

void census_ask(struct etcd_txn *txn, uint64_t known_term)
{
    etcd_txn_get(txn, STATE_START, STATE_END, 0);
    etcd_txn_get(txn, census_key(TERMS_FOLDER, known_term).text, NULL, 0);
}

bool census_find_end(const struct census *census, uint64_t term_id, uint64_t *anchor)
{
    bool is_last = census->head.term_id == term_id;
    *anchor = is_last ? census->head.anchor : census->known_end.anchor;
    return is_last || census->known_end.term_id == term_id;
}

const struct member *census_member(const struct census *census, uint64_t id)
{
    for (size_t i = 0; i < census->member_count; i++) {
        if (census->members[i].id == id)
            return &census->members[i];
    }
    return NULL;
}

/* Returns whether the key is in that folder, and gives its id. */
static bool is_in(const struct etcd_item *item, const char *folder, uint64_t *id)
{
    if (!slice_starts_with(slice_text(item->key), slice_text(folder)))
        return false;
    *id = strtoull(item->key + strlen(folder), NULL, 16);
    return true;
}

static int add_member(struct census *census, uint64_t id, const struct etcd_item *item)
{
    int error = ARRAY_RESERVE(census->members, census->member_capacity, census->member_count + 1);
    if (error)
        return error;
    struct member *member = &census->members[census->member_count++];
    member->id = id;
    return decode(item, report_names, &member->report);
}

static int take_main(struct census *census, const struct etcd_item *item)
{
    uint64_t id;
    if (strcmp(item->key, HEAD_KEY) == 0)
        return decode(item, head_names, &census->head);
    if (strcmp(item->key, TAIL_KEY) == 0)
        return decode(item, tail_names, &census->tail);
    if (strcmp(item->key, OWNER_KEY) == 0) {
        census->owner_lease = item->lease;
        return decode(item, owner_names, &census->owner);
    }
    if (is_in(item, TERMS_FOLDER, &id))
        return decode(item, end_names, &census->known_end);
    return is_in(item, MEMBERS_FOLDER, &id) ? add_member(census, id, item) : 0;
}

static int take_detail(struct member *member, const struct etcd_item *item)
{
    uint64_t id;
    if (is_in(item, ALIVE_FOLDER, &id) && id == member->id)
        member->is_alive = true;
    if (is_in(item, LABELS_FOLDER, &id) && id == member->id)
        buffer_append_slice(&member->label, buffer_slice(&item->value));
    return buffer_status(&member->label);
}

int census_parse(const struct etcd_result *result, struct census *census)
{
    *census = (struct census){.revision = result->revision};
    int error = 0;
    for (size_t i = 0; i < result->count; i++) {
        if (strcmp(result->items[i].key, IDENTITY_KEY) == 0)
            error = decode(&result->items[i], identity_names, &census->identity);
    }
    if (census->identity.format > CLUSTER_FORMAT)
        return -ENOTSUP;
    for (size_t i = 0; !error && i < result->count; i++)
        error = take_main(census, &result->items[i]);
    for (size_t member = 0; !error && member < census->member_count; member++) {
        for (size_t i = 0; !error && i < result->count; i++)
            error = take_detail(&census->members[member], &result->items[i]);
    }
    return error || !census->identity.id || census->tail.first.anchor ? error : -EBADMSG;
}

void census_clear(struct census *census)
{
    for (size_t i = 0; i < census->member_count; i++)
        buffer_free(&census->members[i].label);
    free(census->members);
    *census = (struct census){0};
}

bool census_has_heir(const struct census *census, uint64_t self)
{
    for (size_t i = 0; i < census->member_count; i++) {
        const struct member *member = &census->members[i];
        if (member->id != self && member->is_alive && member->report.wants_to_lead)
            return true;
    }
    return false;
}

int census_new_id(uint64_t *id)
{
    if (getrandom(id, sizeof *id, 0) < 0)
        return last_error();
    *id = *id >> 1 | 1;
    return 0;
}
