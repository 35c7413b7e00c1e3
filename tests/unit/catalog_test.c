/* The catalog's file gives back whatever it was given. */
#include "catalog/catalog.h"
#include "tests/unit/support/fixture.h"

#define BYTES(text) slice_of(text, sizeof(text) - 1)

static bool holds(struct slice items, const struct change *wanted)
{
    for (struct change item; changes_next(&items, &item);) {
        if (slice_equal(item.key, wanted->key))
            return slice_equal(item.value, wanted->value);
    }
    return false;
}

TEST(every_subset_of_names_routes_and_properties_loads_again)
{
    const struct change items[] = {
        {BYTES("\0"), BYTES(""), false},
        {BYTES("\0e\0a"), BYTES("d\2"), false},
        {BYTES("\0e\0b\377"), BYTES("d\2"), false},
        {BYTES("\0e\0c"), BYTES("no table"), false},
        {BYTES("\0h\0"), BYTES("\0\1\2"), false},
        {BYTES("\0r\1\2"), BYTES("\1"), false},
        {BYTES("\0r\1\3"), BYTES("\7"), false},
    };
    struct sim *sim = sim_new(1);
    for (uint64_t subset = 0; subset < 1 << COUNT_OF(items); subset++) {
        struct buffer saved = {0}, loaded = {0};
        struct catalog_stamp stamp = {UINT64_MAX - subset, {subset}, 9}, found;
        for (size_t i = 0; i < COUNT_OF(items); i++) {
            if (subset >> i & 1)
                changes_append(&saved, &items[i]);
        }
        CHECK_OK(catalog_save(&sim->io, &stamp, buffer_slice(&saved)));
        sim_power_cycle(sim);
        CHECK_OK(catalog_load(&sim->io, &found, &loaded));
        CHECK(found.store_id == stamp.store_id && found.anchor.tick == subset && found.serial == 9);
        CHECK_EQUAL(loaded.size, saved.size);
        for (size_t i = 0; i < COUNT_OF(items); i++)
            CHECK_EQUAL(holds(buffer_slice(&loaded), &items[i]), subset >> i & 1);
        buffer_free(&saved);
        buffer_free(&loaded);
    }
    sim_free(sim);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_subset_of_names_routes_and_properties_loads_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
