#include "cluster/etcd_txn.h"

#include <resolv.h>
#include <stdio.h>

#include "base/array.h"

struct etcd_txn etcd_txn_begin(struct etcd *etcd)
{
    return (struct etcd_txn){etcd, json_pack("{s[]s[]s[]}", "compare", "success", "failure"),
                             "success", false};
}

static void add(struct etcd_txn *txn, const char *list, json_t *element)
{
    txn->failed |= json_array_append_new(json_object_get(txn->request, list), element) != 0;
}

void etcd_txn_if_absent(struct etcd_txn *txn, const char *key)
{
    add(txn, "compare",
        json_pack("{sosssi}", "key", etcd_key(txn->etcd, key), "target", "CREATE",
                  "create_revision", 0));
}

void etcd_txn_if_value(struct etcd_txn *txn, const char *key, const char *value)
{
    add(txn, "compare",
        json_pack("{sossso}", "key", etcd_key(txn->etcd, key), "target", "VALUE", "value",
                  etcd_bytes(slice_text(value))));
}

void etcd_txn_put(struct etcd_txn *txn, const char *key, struct slice value, uint64_t lease)
{
    add(txn, txn->branch,
        json_pack("{s{sososI}}", "request_put", "key", etcd_key(txn->etcd, key), "value",
                  etcd_bytes(value), "lease", (json_int_t)lease));
}

static json_t *range_end(struct etcd_txn *txn, const char *end)
{
    return end ? etcd_key(txn->etcd, end) : json_string("");
}

void etcd_txn_delete(struct etcd_txn *txn, const char *key, const char *end)
{
    add(txn, txn->branch,
        json_pack("{s{soso}}", "request_delete_range", "key", etcd_key(txn->etcd, key), "range_end",
                  range_end(txn, end)));
}

void etcd_txn_get(struct etcd_txn *txn, const char *key, const char *end, uint64_t limit)
{
    add(txn, txn->branch,
        json_pack("{s{sososI}}", "request_range", "key", etcd_key(txn->etcd, key), "range_end",
                  range_end(txn, end), "limit", (json_int_t)limit));
}

void etcd_txn_else(struct etcd_txn *txn)
{
    txn->branch = "failure";
}

static int decode(const json_t *string, struct buffer *out)
{
    size_t room = json_string_length(string);
    out->size = 0;
    if (room == 0)
        return 0;
    uint8_t *bytes = buffer_extend(out, room);
    int size = bytes ? b64_pton(json_string_value(string), bytes, room) : 0;
    out->size = size > 0 ? size : 0;
    return !bytes ? -ENOMEM : size < 0 ? -EPROTO : 0;
}

static int add_item(const struct etcd *etcd, const json_t *pair, struct etcd_result *result)
{
    int error = ARRAY_RESERVE(result->items, result->capacity, result->count + 1);
    if (error)
        return error;
    struct etcd_item *item = &result->items[result->count++];
    size_t prefix = strlen(etcd->site->prefix);
    error = decode(json_object_get(pair, "key"), &item->value);
    if (error || item->value.size < prefix)
        return error ? error : -EPROTO;
    snprintf(item->key, sizeof item->key, "%.*s", (int)(item->value.size - prefix),
             (const char *)item->value.data + prefix);
    item->lease = etcd_number(pair, "lease");
    return decode(json_object_get(pair, "value"), &item->value);
}

int etcd_txn_commit(struct etcd_txn *txn, uint64_t deadline, struct etcd_result *result)
{
    json_t *answer = NULL;
    if (txn->failed)
        json_decref(txn->request);
    int error =
        etcd_call(txn->etcd, "kv/txn", txn->failed ? NULL : txn->request, deadline, &answer);
    *result = (struct etcd_result){
        .succeeded = json_is_true(json_object_get(answer, "succeeded")),
        .revision = etcd_number(json_object_get(answer, "header"), "revision"),
    };
    /* Else any server that answers `{}` would seem to say that there is no such key. */
    if (!error && result->revision == 0) {
        snprintf(txn->etcd->failure, sizeof txn->etcd->failure, "the server is no etcd");
        error = -EPROTO;
    }
    const json_t *responses = json_object_get(answer, "responses");
    for (size_t i = 0; !error && i < json_array_size(responses); i++) {
        const json_t *range = json_object_get(json_array_get(responses, i), "response_range");
        const json_t *pairs = json_object_get(range, "kvs");
        for (size_t j = 0; !error && j < json_array_size(pairs); j++)
            error = add_item(txn->etcd, json_array_get(pairs, j), result);
    }
    json_decref(answer);
    return error;
}

int etcd_txn_apply(struct etcd_txn *txn, uint64_t deadline)
{
    struct etcd_result result;
    int error = etcd_txn_commit(txn, deadline, &result);
    bool succeeded = result.succeeded;
    etcd_result_free(&result);
    return error || succeeded ? error : -EBUSY;
}

bool etcd_result_has(const struct etcd_result *result, const char *key, const char *value)
{
    for (size_t i = 0; i < result->count; i++) {
        if (strcmp(result->items[i].key, key) == 0)
            return slice_equal(buffer_slice(&result->items[i].value), slice_text(value));
    }
    return false;
}

void etcd_result_free(struct etcd_result *result)
{
    for (size_t i = 0; i < result->count; i++)
        buffer_free(&result->items[i].value);
    free(result->items);
    *result = (struct etcd_result){0};
}
