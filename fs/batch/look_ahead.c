#include "fs/batch/look_ahead.h"

#include "fs/batch/verbs.h"

struct outlook {
    struct key keys[ENGINE_PREFETCH_MAX];
    struct slice slices[ENGINE_PREFETCH_MAX];
    size_t count;
};

static bool names_a_record(enum verb verb)
{
    return verb == VERB_GET || verb == VERB_PUT || verb == VERB_PUTN || verb == VERB_DEL ||
           verb == VERB_ADD || verb == VERB_CHECK || verb == VERB_ABSENT || verb == VERB_MIN;
}

static void add_key(struct outlook *outlook, const struct trail *trail, struct slice path)
{
    struct place place;
    if (!verb_follows_trail(trail, path, &place) || place.name.size > NAME_MAX)
        return;
    outlook->slices[outlook->count] = entry_key(&outlook->keys[outlook->count], place);
    outlook->count++;
}

void look_ahead(struct tree *tree, const struct trail *trail, struct slice coming)
{
    struct outlook outlook;
    struct line_parser parser = {0};
    struct buffer reason = {0};
    outlook.count = 0;
    for (int lines = 0; lines < ENGINE_PREFETCH_MAX; lines++) {
        const uint8_t *newline = memchr(coming.data, '\n', coming.size);
        struct line line;
        if (!newline ||
            line_parse(&parser, slice_of(coming.data, newline - coming.data), &line, &reason) ||
            line.verb == VERB_COMMIT || line.verb == VERB_ABORT)
            break;
        if (names_a_record(line.verb))
            add_key(&outlook, trail, line.path);
        uint64_t payload = line.verb == VERB_PUTN ? (uint64_t)line.number : 0;
        coming = slice_skip(coming, min_u64(newline + 1 - coming.data + payload, coming.size));
    }
    line_parser_free(&parser);
    buffer_free(&reason);
    txn_prefetch(tree->txn, outlook.slices, outlook.count);
}
