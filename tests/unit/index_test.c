/* Interleaves transactions at all levels with builds, removals, moves and power cuts, and compares
 * the indexes with the records all along. TANDEMFS_RUNS says how many seeds it tries. */
#include <stdio.h>
#include <stdlib.h>

#include "check/audit_indexes.h"
#include "fs/index/build.h"
#include "fs/index/query.h"
#include "tests/unit/support/tree_work.h"

enum {
    TRANSACTIONS = 3,
    JOBS = 2,
    STEPS = 400,
    VALUES = 12, /* a record's fields `u` and `g` are its owner and group; this many means none */
};

struct trial {
    struct fixture fixture;
    uint64_t random;
    struct tree trees[TRANSACTIONS];
    struct index_job jobs[JOBS];
    uint64_t duplicates;
    uint64_t postings;
    uint64_t resumed;
};

static struct index index_on(const char *field, bool unique)
{
    struct index index = {.unique = unique, .field_size = (uint8_t)strlen(field)};
    slice_copy(index.field, slice_text(field));
    return index;
}

/* ---- The model */

struct census {
    struct query query;
    int records[VALUES + 1]; /* by value */
    int postings[VALUES + 1];
};

static unsigned value_in(const struct census *census, const struct entry *entry)
{
    if (!S_ISREG(entry->attributes.mode))
        return VALUES;
    return census->query.index.field[0] == 'u' ? entry->attributes.uid : entry->attributes.gid;
}

static int count_record(void *context, UNUSED struct slice key, struct slice value)
{
    struct census *census = context;
    struct entry entry;
    CHECK_OK(entry_decode(value, &entry));
    census->records[value_in(census, &entry)]++;
    return 0;
}

static int count_posting(void *context, struct posting posting)
{
    struct census *census = context;
    struct entry entry;
    struct name name;
    char expected[16];
    int error =
        tree_find(census->query.tree, holder_place(census->query.table, posting.holder), &entry);
    CHECK(error != -ENOENT);
    if (error)
        return error;
    snprintf(expected, sizeof expected, "%u", value_in(census, &entry));
    CHECK(slice_equal(value_name(&name, posting.value), slice_text(expected)));
    census->postings[value_in(census, &entry)]++;
    return 0;
}

static int count_value(void *context, struct posting posting)
{
    struct census *census = context;
    return query_holders(&census->query, posting.value, slice_of(NULL, 0), count_posting, census);
}

/* Before its commit a transaction may hold duplicates, of which a unique index shows one. */
static int compare(struct trial *trial, struct tree *tree, uint64_t table)
{
    struct index_list list;
    int error = query_indexes(tree, table, &list);
    bool is_committed = txn_write_count(tree->txn) == 0;
    for (size_t i = 0; !error && i < list.count; i++) {
        struct census census = {0};
        struct key_range range;
        error = query_open(&census.query, tree, table, list.items[i].id);
        if (!error)
            error = txn_scan(tree->txn, all_entries_range(&range, table), FORWARD, TXN_UNTRACKED,
                             count_record, &census);
        if (!error)
            error = query_values(&census.query, slice_of(NULL, 0), count_value, &census);
        for (size_t value = 0; !error && value < VALUES; value++) {
            bool shows_one = list.items[i].unique && !is_committed;
            CHECK_EQUAL(census.postings[value],
                        shows_one ? census.records[value] > 0 : census.records[value]);
            trial->postings += census.postings[value];
        }
    }
    return error;
}

static struct slice name_number(uint64_t number)
{
    return slice_of(&"abcdefgh"[number], 1);
}

static int find_table(struct tree *tree, uint64_t number, uint64_t *table)
{
    struct entry entry;
    int error = tree_find(tree, (struct place){ROOT_FOLDER, name_number(number)}, &entry);
    *table = error ? 0 : entry.attributes.ino;
    return error;
}

static int compare_all(struct trial *trial, struct tree *tree)
{
    int error = 0;
    for (uint64_t number = 0, table; (!error || error == -ENOENT) && number < 3; number++) {
        error = find_table(tree, number, &table);
        if (!error)
            error = compare(trial, tree, table);
    }
    return error == -ENOENT ? 0 : error;
}

struct stray_search {
    struct txn *txn;
    bool is_settled;
};

static int require_definition(void *context, struct slice key, UNUSED struct slice value)
{
    struct stray_search *search = context;
    struct key_parts parts = key_parse(key);
    struct index_list list;
    if (parts.tag != TAG_POSTING && parts.tag != TAG_REVERSE)
        return 0;
    CHECK_OK(definitions_load(search->txn, parts.table, TXN_COMMITTED, &list));
    const struct index *index = definitions_find(&list, parts.number);
    CHECK(index && (index_is_ready(index) || !search->is_settled));
    return 0;
}

/* Gives the last problem that `tandemfs check` would report, or "". */
static const char *audit(struct fixture *fixture)
{
    struct tree tree;
    fixture->sim->last_error[0] = 0;
    CHECK_OK(tree_begin(&tree, fixture->manager, TXN_AT_NEWEST, TXN_SNAPSHOT));
    CHECK_OK(audit_indexes(&tree, &(struct check_options){0}));
    tree_end(&tree);
    return fixture->sim->last_error;
}

/* Once all is settled, nothing is left of an index that is not ready. */
static void check_store_state(struct trial *trial, bool is_settled)
{
    struct manager *manager = trial->fixture.manager;
    struct tree tree;
    CHECK_OK(tree_begin(&tree, manager, TXN_AT_NEWEST, TXN_SNAPSHOT));
    CHECK_OK(compare_all(trial, &tree));
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        struct engine *engine = manager->engines[kind];
        CHECK_OK(engine->ops->scan(engine, engine->ops->now(engine), (struct range){0}, FORWARD,
                                   require_definition,
                                   &(struct stray_search){tree.txn, is_settled}));
    }
    tree_end(&tree);
    if (audit(&trial->fixture)[0])
        test_fail(__FILE__, __LINE__, "%s", trial->fixture.sim->last_error);
}

/* ---- The work */

static int write_record(struct tree *tree, struct place place, struct owner values, size_t padding)
{
    struct entry entry;
    int error = tree_find(tree, place, &entry);
    bool exists = !error;
    if (exists && !S_ISREG(entry.attributes.mode))
        return -EISDIR;
    if (exists)
        error = content_resize(tree, place.folder.table, &entry, 0);
    else if (error == -ENOENT)
        error = tree_new_entry(tree, place, S_IFREG, values, &entry);
    struct buffer text = {0};
    buffer_printf(&text, "{\"%s\":%u,%*s\"%s\":\"%u\"}", values.uid < VALUES ? "u" : "x",
                  values.uid, (int)padding, "", values.gid < VALUES ? "g" : "y", values.gid);
    if (!error)
        error = content_write(tree, place.folder.table, &entry, 0, buffer_slice(&text));
    buffer_free(&text);
    entry.attributes.uid = values.uid;
    entry.attributes.gid = values.gid;
    return error ? error : exists ? tree_save(tree, place, &entry) : tree_add(tree, place, &entry);
}

static int make_folder(struct tree *tree, struct place place, uint64_t *ino)
{
    struct entry entry;
    int error = tree_find(tree, place, &entry);
    if (error == -ENOENT &&
        !(error = tree_new_entry(tree, place, S_IFDIR, (struct owner){0}, &entry)))
        error = tree_add(tree, place, &entry);
    *ino = error ? 0 : entry.attributes.ino;
    return error ? error : S_ISDIR(entry.attributes.mode) ? 0 : -ENOTDIR;
}

/* Makes the folders on the way. */
static int choose_place(struct trial *trial, struct tree *tree, int depth, struct place *place)
{
    *place = (struct place){ROOT_FOLDER, name_number(random_below(&trial->random, 3))};
    int error = 0;
    for (; !error && depth > 0; depth--) {
        uint64_t ino;
        error = make_folder(tree, *place, &ino);
        *place = (struct place){subfolder(place->folder, ino),
                                name_number(random_below(&trial->random, depth > 1 ? 2 : 6))};
    }
    return error;
}

static int try_change(struct trial *trial, struct tree *tree)
{
    uint64_t *random = &trial->random;
    struct place place, other;
    struct entry entry;
    uint64_t choice = random_below(random, 40);
    int error = choose_place(trial, tree, choice == 0 ? 0 : 1 + one_in(random, 3), &place);
    if (error)
        return error;
    if (choice < 10) {
        error = choose_place(trial, tree, one_in(random, 10) ? 0 : 1 + one_in(random, 3), &other);
        return error ? error
                     : tree_rename(tree, place, other, one_in(random, 4) ? RENAME_EXCHANGE : 0);
    }
    if (choice < 18)
        return (error = tree_find(tree, place, &entry)) ? error : tree_remove(tree, place, &entry);
    struct owner values = {(uid_t)random_below(random, VALUES + 1), (gid_t)random_below(random, 3)};
    values.gid = values.gid ? values.gid : VALUES;
    return write_record(tree, place, values, one_in(random, 6) ? 2 * CHUNK_SIZE : 0);
}

static int change(struct trial *trial, struct tree *tree)
{
    int error = try_change(trial, tree);
    bool is_refused = error == -ENOENT || error == -ENOTEMPTY || error == -EINVAL ||
                      error == -EISDIR || error == -ENOTDIR || error == -EPERM || error == -ELOOP;
    return is_refused ? 0 : error;
}

static int end(struct trial *trial, struct tree *tree)
{
    int error = tree_commit(tree);
    struct buffer reason = {0};
    if (error == -EBUSY)
        tree_explain_conflict(tree, &reason);
    if (error == -EEXIST) {
        tree_explain_failure(tree, error, &reason);
        CHECK(strstr(buffer_text(&reason), "that index is unique"));
        trial->duplicates++;
    }
    buffer_free(&reason);
    tree_end(tree);
    return error == -EBUSY || error == -EEXIST ? 0 : error;
}

static int advance_transaction(struct trial *trial, struct tree *tree)
{
    if (!tree->txn)
        return tree_begin(tree, trial->fixture.manager, TXN_AT_NEWEST,
                          (enum txn_level)random_below(&trial->random, 3));
    txn_refresh(tree->txn);
    uint64_t choice = random_below(&trial->random, 8);
    return choice < 2   ? end(trial, tree)
           : choice < 3 ? compare_all(trial, tree)
                        : change(trial, tree);
}

static int work_alone(struct trial *trial)
{
    struct tree tree;
    CHECK_OK(tree_begin(&tree, trial->fixture.manager, TXN_ALONE, TXN_SNAPSHOT));
    int error = change(trial, &tree);
    if (!error)
        return end(trial, &tree);
    tree_end(&tree);
    return error;
}

static int start_job(struct trial *trial, struct index_job *job)
{
    struct tree tree;
    *job = (struct index_job){.manager = trial->fixture.manager};
    CHECK_OK(tree_begin(&tree, job->manager, TXN_AT_NEWEST, TXN_SNAPSHOT));
    int status = find_table(&tree, random_below(&trial->random, 3), &job->table);
    tree_end(&tree);
    bool on_owner = !one_in(&trial->random, 3);
    struct index_list one = {
        1, {index_on(on_owner ? "u" : "g", on_owner && !one_in(&trial->random, 4))}};
    if (status)
        return status;
    return one_in(&trial->random, 6) ? index_drop_others(job, &one)
                                     : index_build_start(job, one.items);
}

static int advance_job(struct trial *trial, struct index_job *job)
{
    int status = job->manager ? index_build_step(job) : start_job(trial, job);
    if (status <= 0)
        job->manager = NULL;
    bool is_refused =
        status == -ENOENT || status == -EEXIST || status == -ECANCELED || status == -E2BIG;
    return status > 0 || is_refused ? 0 : status;
}

static int take_step(struct trial *trial)
{
    struct manager *manager = trial->fixture.manager;
    uint64_t choice = random_below(&trial->random, 100);
    if (choice < 60)
        return advance_transaction(trial, &trial->trees[choice % TRANSACTIONS]);
    if (choice < 75)
        return work_alone(trial);
    if (choice < 90)
        return advance_job(trial, &trial->jobs[choice % JOBS]);
    if (choice < 92)
        return tree_work_move_table(manager, &trial->random);
    if (choice < 93)
        return move_resume_all(manager, (struct interruption){0});
    if (choice < 94)
        return index_resume_all(manager, (struct interruption){0});
    int error = fixture_flush(&trial->fixture);
    return error ? error : store_upkeep(trial->fixture.store);
}

static void end_all(struct trial *trial)
{
    for (size_t i = 0; i < TRANSACTIONS; i++)
        tree_end(&trial->trees[i]);
    memset(trial->jobs, 0, sizeof trial->jobs);
}

static void crash(struct trial *trial)
{
    end_all(trial);
    fixture_crash(&trial->fixture);
    check_store_state(trial, false);
    if (one_in(&trial->random, 2)) {
        uint64_t before = trial->fixture.manager->pipeline.visible;
        CHECK_OK(index_resume_all(trial->fixture.manager, (struct interruption){0}));
        trial->resumed += trial->fixture.manager->pipeline.visible > before;
        check_store_state(trial, true);
    }
}

static void step(struct trial *trial)
{
    struct sim *sim = trial->fixture.sim;
    uint64_t before = trial->fixture.manager->pipeline.visible;
    bool is_doomed = one_in(&trial->random, 8);
    sim->stop_at_change = is_doomed ? sim->changes + 1 + random_below(&trial->random, 4) : 0;
    int error = take_step(trial);
    sim->stop_at_change = 0;
    if (sim->stopped) {
        crash(trial);
        return;
    }
    CHECK_OK(error);
    if (trial->fixture.manager->pipeline.visible > before)
        check_store_state(trial, false);
}

static bool has_met_all(const struct trial *trial)
{
    return trial->duplicates > 0 && trial->postings > 0 && trial->resumed > 0;
}

TEST(indexes_agree_with_their_records)
{
    struct trial trial = {0};
    uint64_t runs = test_setting("TANDEMFS_RUNS", 25);
    /* A few seeds may not meet every case. */
    for (uint64_t run = 0; run < runs || (run < 100 && !has_met_all(&trial)); run++) {
        trial.random = test_seed(run);
        fixture_init(&trial.fixture, trial.random);
        trial.fixture.options.spill_bytes = 4 * KIB << 2 * random_below(&trial.random, 4);
        tree_work_start(&trial.fixture);
        for (int i = 0; i < STEPS; i++) {
            test_note("step %d", i);
            step(&trial);
        }
        end_all(&trial);
        CHECK_EQUAL(fixture_counter(&trial.fixture, "uncommitted.bytes"), 0);
        crash(&trial);
        fixture_free(&trial.fixture);
    }
    CHECK(has_met_all(&trial));
}

/* ---- Single cases */

/* A table with a unique index on `u`, and a record "a" with the value 1. */
static struct index_job prepare(struct fixture *fixture)
{
    struct tree tree;
    struct index index = index_on("u", true);
    fixture_init(fixture, 1);
    tree_work_start(fixture);
    struct index_job job = {.manager = fixture->manager};
    CHECK_OK(tree_begin(&tree, fixture->manager, TXN_ALONE, TXN_SNAPSHOT));
    CHECK_OK(make_folder(&tree, (struct place){ROOT_FOLDER, name_number(0)}, &job.table));
    CHECK_OK(write_record(&tree, (struct place){{job.table, job.table}, name_number(0)},
                          (struct owner){1, 1}, 0));
    CHECK_OK(tree_commit(&tree));
    tree_end(&tree);
    CHECK_OK(index_build(&job, &index));
    return job;
}

static void put_value(struct tree *tree, uint64_t table, const char *name, uid_t value)
{
    CHECK_OK(write_record(tree, (struct place){{table, table}, slice_text(name)},
                          (struct owner){value, 1}, 0));
}

/* So many unique values are not all checked under the latch, but by the validation. */
TEST(a_large_transaction_cannot_commit_a_duplicate_either)
{
    struct fixture fixture;
    struct index_job job = prepare(&fixture);
    struct tree large, small;
    struct entry entry;
    CHECK_OK(tree_begin(&large, fixture.manager, TXN_AT_NEWEST, TXN_SNAPSHOT));
    for (int i = 0; i < 1000; i++) {
        char name[16], text[256];
        struct place place = {{job.table, job.table},
                              slice_of(name, snprintf(name, sizeof name, "%d", i))};
        snprintf(text, sizeof text, "{\"u\":\"%0200d\"}", i);
        CHECK_OK(tree_new_entry(&large, place, S_IFREG, (struct owner){0}, &entry));
        CHECK_OK(content_write(&large, job.table, &entry, 0, slice_text(text)));
        CHECK_OK(tree_add(&large, place, &entry));
    }
    put_value(&large, job.table, "last", 2);
    CHECK_OK(tree_begin(&small, fixture.manager, TXN_ALONE, TXN_SNAPSHOT));
    put_value(&small, job.table, "other", 2);
    CHECK_OK(tree_commit(&small));
    CHECK_EQUAL(tree_commit(&large), -EBUSY);
    tree_end(&small);
    tree_end(&large);
    fixture_free(&fixture);
}

/* Begins a transaction that has written the record "b" with the value 2, and its postings. */
static void begin_with_postings(struct tree *tree, const struct index_job *job)
{
    struct query query;
    CHECK_OK(tree_begin(tree, job->manager, TXN_AT_NEWEST, TXN_SNAPSHOT));
    put_value(tree, job->table, "b", 2);
    CHECK_OK(query_open(&query, tree, job->table, job->id));
}

TEST(a_value_that_a_transaction_gave_up_stays_with_whoever_took_it)
{
    struct fixture fixture;
    struct index_job job = prepare(&fixture);
    struct tree tree, other;
    begin_with_postings(&tree, &job);
    put_value(&tree, job.table, "b", 3);
    CHECK_OK(tree_begin(&other, fixture.manager, TXN_ALONE, TXN_SNAPSHOT));
    put_value(&other, job.table, "c", 2);
    CHECK_OK(tree_commit(&other));
    CHECK_OK(tree_commit(&tree));
    tree_end(&other);
    tree_end(&tree);
    assert_string_equal(audit(&fixture), "");
    fixture_free(&fixture);
}

TEST(a_transaction_that_outlives_an_index_leaves_no_key_of_it)
{
    struct fixture fixture;
    struct index_job job = prepare(&fixture);
    struct tree tree;
    begin_with_postings(&tree, &job);
    CHECK_OK(index_drop(&job));
    CHECK_OK(index_resume_all(fixture.manager, (struct interruption){0}));
    CHECK_OK(tree_commit(&tree));
    tree_end(&tree);
    assert_string_equal(audit(&fixture), "");
    fixture_free(&fixture);
}

static bool is_locked(void *mutex)
{
    if (pthread_mutex_trylock(mutex))
        return true;
    pthread_mutex_unlock(mutex);
    return false;
}

/* The daemon's interruption looks at the gate's holder. */
TEST(builds_and_moves_ask_their_interruption_under_the_mutex_of_the_gate)
{
    struct fixture fixture;
    struct index_job job = prepare(&fixture);
    struct index index = index_on("g", false);
    job.interruption = (struct interruption){is_locked, &fixture.manager->gate.mutex};
    CHECK_EQUAL(index_build(&job, &index), -EINTR);
    fixture.manager->spill_bytes = KIB; /* so that the move needs a second step */
    struct table_move move = {fixture.manager, job.table, ENGINE_HOT, job.interruption,
                              .refusal = 0};
    CHECK_EQUAL(move_run(&move), -EINTR);
    fixture_free(&fixture);
}

static void keep_line(void *lines, const char *line)
{
    buffer_append_text(lines, line);
}

TEST(a_salvage_lists_a_unique_index_that_it_cannot_build)
{
    struct fixture fixture;
    struct index_job job = prepare(&fixture);
    struct index index = index_on("g", true);
    struct tree tree;
    CHECK_OK(tree_begin(&tree, fixture.manager, TXN_ALONE, TXN_SNAPSHOT));
    put_value(&tree, job.table, "b", 2);
    CHECK_OK(tree_commit(&tree));
    tree_end(&tree);
    CHECK_EQUAL(index_build_start(&job, &index), 1);
    fixture_close(&fixture);

    struct buffer lost = {0};
    struct check_options options = {getenv("TMPDIR") ? getenv("TMPDIR") : "/tmp", .lost = keep_line,
                                    .context = &lost, .segment_blocks = 16};
    struct check_result result;
    struct sim *saved = sim_new(2);
    CHECK_OK(check_salvage(&fixture.sim->io, &saved->io, &options, &result));
    assert_string_equal(buffer_text(&lost),
                        "a: the index `g unique` is lost, as a/b has the same g "
                        "as a/a (1), and that index is unique");
    CHECK_OK(check_store(&saved->io, &options, &result));
    CHECK_EQUAL(result.problems, 0);
    buffer_free(&lost);
    sim_free(saved);
    fixture_free(&fixture);
}

enum harm {
    LOSE_POSTING,
    LOSE_REVERSE,
    LOSE_RECORD,
    LOSE_DEFINITIONS,
    CHANGE_HOLDER,
    CHANGE_VALUE,
    GARBLE_POSTING,
    GARBLE_DEFINITIONS,
    ORPHAN_DEFINITIONS,
    HARM_COUNT,
};

static int do_harm(struct txn *txn, const struct index_job *job, enum harm harm)
{
    struct index index = index_on("u", true);
    struct index_key posting, reverse;
    struct key entry, definitions;
    struct value one, two;
    index.id = job->id;
    value_of_name(&one, slice_text("1"));
    value_of_name(&two, slice_text("2"));
    struct place place = {{job->table, job->table}, name_number(0)};
    struct slice holder = holder_of_entry(entry_key(&entry, place));
    posting_key(&posting, job->table, &index, (struct posting){value_slice(&one), holder});
    reverse_key(&reverse, job->table, job->id, holder);
    definitions_key(&definitions, job->table + (harm == ORPHAN_DEFINITIONS));
    const struct change harms[] = {
        [LOSE_POSTING] = {index_key_slice(&posting), .deleted = true},
        [LOSE_REVERSE] = {index_key_slice(&reverse), .deleted = true},
        [LOSE_RECORD] = {key_slice(&entry), .deleted = true},
        [LOSE_DEFINITIONS] = {key_slice(&definitions), .deleted = true},
        [CHANGE_HOLDER] = {index_key_slice(&posting), slice_of("\0b", 2), false},
        [CHANGE_VALUE] = {index_key_slice(&reverse), value_slice(&two), false},
        [GARBLE_POSTING] = {index_key_slice(&posting), slice_text("\xff"), false},
        [GARBLE_DEFINITIONS] = {key_slice(&definitions), slice_text("\xff"), false},
        [ORPHAN_DEFINITIONS] = {key_slice(&definitions), slice_text("x"), false},
    };
    const struct change *change = &harms[harm];
    return change->deleted ? txn_delete(txn, change->key, TXN_BLIND)
                           : txn_put(txn, change->key, change->value, TXN_BLIND);
}

TEST(the_audit_finds_each_kind_of_damage)
{
    for (enum harm harm = 0; harm < HARM_COUNT; harm++) {
        struct fixture fixture;
        test_note("harm %d", harm);
        struct index_job job = prepare(&fixture);
        CHECK(!audit(&fixture)[0]);
        struct txn *txn = begin(&fixture, TXN_SNAPSHOT);
        CHECK_OK(do_harm(txn, &job, harm));
        CHECK_OK(finish(txn));
        CHECK(strstr(audit(&fixture), "index"));
        fixture_free(&fixture);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(indexes_agree_with_their_records),
        cmocka_unit_test(a_large_transaction_cannot_commit_a_duplicate_either),
        cmocka_unit_test(a_value_that_a_transaction_gave_up_stays_with_whoever_took_it),
        cmocka_unit_test(a_transaction_that_outlives_an_index_leaves_no_key_of_it),
        cmocka_unit_test(builds_and_moves_ask_their_interruption_under_the_mutex_of_the_gate),
        cmocka_unit_test(a_salvage_lists_a_unique_index_that_it_cannot_build),
        cmocka_unit_test(the_audit_finds_each_kind_of_damage),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
