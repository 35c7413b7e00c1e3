/* The tree's keys, for readers that may not trust them. */
#pragma once

#include "engines/engine.h"
#include "fs/tree/entry.h"

/* Whether the tree writes such a key, in just these bytes. Gives a chunk's index too. */
bool keys_parse(struct slice key, struct key_parts *parts, uint64_t *index);

/* Whether an entry of that folder may have the name. */
bool keys_name_is_valid(struct folder folder, struct slice name);

/* A table's keys in two halves: the chunks and all below them, and the rest. */
struct range keys_chunks_of(struct key_range *range, uint64_t table);
struct range keys_names_of(struct key_range *range, uint64_t table);

/* Finds the first table from `*table` on of which the engine has a key. Returns 1; 0 if there is
 * none; -EILSEQ if the next key starts with no table's id; or another error. */
MUST_CHECK int keys_next_table(struct engine *engine, uint64_t *table);
