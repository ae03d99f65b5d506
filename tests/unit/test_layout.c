/* The names of blobs: their spelling, which is part of the format, and what is made of strange ones. */
#include "base/text.h"
#include "format/layout.h"
#include "support/check.h"

#define VAULT "ab00000000000000000000000000000000000000000000000000000000000000"
#define HASH "cd00000000000000000000000000000000000000000000000000000000000000"
#define RANDOM "0123456789abcdef0123456789abcdef"
#define TAG "00000000000000ef"

static const uint64_t tag = 0xef;
static const digest vault = {{0xab}}, hash = {{0xcd}};

static void assert_parsed(const char *name, parsed_name expected) {
    parsed_name found = layout_parse(name);
    if (found.kind != expected.kind)
        fail_msg("\"%s\" is taken for kind %d, not %d", name, found.kind, expected.kind);
    assert_int_equal(found.set_aside, expected.set_aside);
    assert_int_equal(found.is_spare, expected.is_spare);
    assert_int_equal(found.part, expected.part);
    if (found.kind != BLOB_PROBE)
        assert_int_equal(found.tag, expected.tag);
    assert_int_equal(found.number, expected.number);
    assert_memory_equal(&found.vault, &expected.vault, sizeof(digest));
    assert_memory_equal(&found.hash, &expected.hash, sizeof(digest));
}

/* The name parses, also when it is set aside, and lies under its prefixes. No part or extension of it parses.
 */
static void assert_round_trip(blob_name name, parsed_name expected) {
    assert_parsed(name.s, expected);
    assert_true(layout_is_under(name.s, expected.kind));
    assert_true(starts_with(name.s, layout_prefix(expected.kind, &vault).s));
    assert_true(layout_could_be_blob(name.s));
    assert_int_equal(layout_unfinished_stem(name.s), SIZE_MAX);
    expected.set_aside = true;
    assert_parsed(layout_damaged(name.s).s, expected);

    AUTO_FREE char *unfinished = xprintf("%s.tmp-0badf00d", name.s);
    assert_int_equal(layout_unfinished_stem(unfinished), strlen(name.s));
    assert_false(layout_could_be_blob(unfinished));
    assert_parsed(unfinished, (parsed_name){0});
    AUTO_FREE char *longer = xprintf("%s0", name.s);
    assert_parsed(longer, (parsed_name){0});
    for (size_t length = 0; name.s[length]; length++) {
        AUTO_FREE char *shorter = xstrndup(name.s, length);
        assert_parsed(shorter, (parsed_name){0});
    }
}

TEST(names_are_spelled_as_the_format_says) {
    assert_string_equal(layout_authority(7).s, "keys/authority/0000000007");
    assert_string_equal(layout_roster(UINT32_MAX).s, "keys/rosters/4294967295");
    assert_string_equal(layout_keyring(7, &hash).s, "keys/members/0000000007-" HASH);
    assert_string_equal(layout_derivation(0).s, "keys/derivation/0000000000");
    assert_string_equal(layout_record(&vault, 7).s, "keys/vaults/" VAULT "/records/0000000007");
    assert_string_equal(layout_state(&vault, 7, &hash).s, "keys/vaults/" VAULT "/state/0000000007-" HASH);
    assert_string_equal(layout_snapshot(&vault, &hash).s, "snapshots/" VAULT "/" HASH);
    assert_string_equal(layout_damaged("objects/").s, "damaged/objects/");
    assert_parsed("containers/01/" RANDOM, (parsed_name){.kind = BLOB_CONTAINER});
    assert_parsed("objects/" VAULT "/0000000007-" RANDOM,
                  (parsed_name){.kind = BLOB_PACK, .vault = vault, .number = 7});
    assert_parsed("wrapped/" VAULT "/0000000007-" RANDOM,
                  (parsed_name){.kind = BLOB_WRAPPED, .vault = vault, .number = 7});
}

TEST(every_kind_of_name_parses_back) {
    static const uint32_t numbers[] = {0, 1, 1234567890, UINT32_MAX};
    for (size_t i = 0; i < COUNT(numbers); i++) {
        uint32_t n = numbers[i];
        assert_round_trip(layout_authority(n), (parsed_name){.kind = BLOB_AUTHORITY, .number = n});
        assert_round_trip(layout_roster(n), (parsed_name){.kind = BLOB_ROSTER, .number = n});
        assert_round_trip(layout_derivation(n), (parsed_name){.kind = BLOB_DERIVATION, .number = n});
        assert_round_trip(layout_keyring(n, &hash),
                          (parsed_name){.kind = BLOB_KEYRING, .number = n, .hash = hash});
        assert_round_trip(layout_record(&vault, n),
                          (parsed_name){.kind = BLOB_RECORD, .vault = vault, .number = n});
        assert_round_trip(layout_state(&vault, n, &hash),
                          (parsed_name){.kind = BLOB_STATE, .vault = vault, .number = n, .hash = hash});
        assert_round_trip(layout_new_pack(&vault, n),
                          (parsed_name){.kind = BLOB_PACK, .vault = vault, .number = n});
        assert_round_trip(layout_new_wrapped(&vault, n),
                          (parsed_name){.kind = BLOB_WRAPPED, .vault = vault, .number = n});
    }
    assert_round_trip(layout_snapshot(&vault, &hash),
                      (parsed_name){.kind = BLOB_SNAPSHOT, .vault = vault, .hash = hash});
    assert_round_trip(layout_new_container(), (parsed_name){.kind = BLOB_CONTAINER});
    assert_round_trip(layout_new_probe(), (parsed_name){.kind = BLOB_PROBE});
}

TEST(the_journals_names_are_spelled_as_the_format_says) {
    assert_string_equal(layout_entry(999, NULL).s, "journal/0000000/0000000999");
    assert_string_equal(layout_entry(1000, &hash).s, "journal/0000001/0000001000-" HASH);
    assert_string_equal(layout_entry(UINT32_MAX, NULL).s, "journal/4294967/4294967295");
    assert_string_equal(layout_image_part(BLOB_START, 7, tag, 2).s, "starts/0000000007-" TAG "-0000000002");
    assert_string_equal(layout_image_part(BLOB_CHECKPOINT, 7, tag, 0).s,
                        "checkpoints/0000000007-" TAG "-0000000000");
    assert_string_equal(layout_reserve().s, "reserve");
    assert_string_equal(layout_spare(layout_config().s).s, "spare/config");
    assert_string_equal(layout_tagged_spare("keys/rosters/0000000007", tag).s,
                        "spare/keys/rosters/0000000007-" TAG);
}

static void assert_has_untagged_spare(blob_name name, parsed_name expected) {
    blob_name spare = layout_spare(name.s);
    assert_parsed(name.s, expected);
    expected.is_spare = true;
    assert_parsed(spare.s, expected);
    assert_string_equal(layout_original(spare.s).s, name.s);
    assert_false(layout_is_small_file(expected.kind));
    assert_true(layout_is_in_key_store(name.s) && layout_is_in_key_store(spare.s));
}

TEST(the_journals_names_parse_back) {
    static const uint32_t numbers[] = {1, 999, 1000, UINT32_MAX};
    for (size_t i = 0; i < COUNT(numbers); i++) {
        uint32_t n = numbers[i];
        parsed_name plain = {.kind = BLOB_ENTRY, .number = n};
        parsed_name start = {.kind = BLOB_START, .number = n, .tag = UINT64_MAX, .part = n - 1};
        assert_round_trip(layout_entry(n, NULL), plain);
        assert_round_trip(layout_image_part(BLOB_CHECKPOINT, n, tag, n),
                          (parsed_name){.kind = BLOB_CHECKPOINT, .number = n, .tag = tag, .part = n});
        assert_has_untagged_spare(layout_entry(n, NULL), plain);
        assert_has_untagged_spare(layout_entry(n, &hash),
                                  (parsed_name){.kind = BLOB_HASHED_ENTRY, .number = n, .hash = hash});
        assert_has_untagged_spare(layout_image_part(BLOB_START, n, start.tag, start.part), start);
    }
    assert_round_trip(layout_reserve(), (parsed_name){.kind = BLOB_RESERVE});
    assert_has_untagged_spare(layout_config(), (parsed_name){.kind = BLOB_CONFIG});
}

TEST(every_small_file_has_a_tagged_spare_in_the_key_store) {
    const blob_name names[] = {layout_authority(7),           layout_roster(7),
                               layout_keyring(7, &hash),      layout_derivation(7),
                               layout_record(&vault, 7),      layout_state(&vault, 7, &hash),
                               layout_snapshot(&vault, &hash)};
    for (size_t i = 0; i < COUNT(names); i++) {
        parsed_name expected = layout_parse(names[i].s);
        blob_name spare = layout_tagged_spare(names[i].s, tag);
        assert_true(layout_is_small_file(expected.kind));
        assert_int_equal(layout_is_in_key_store(names[i].s), expected.kind != BLOB_SNAPSHOT);
        assert_true(layout_is_in_key_store(spare.s));
        expected.is_spare = true;
        expected.tag = tag;
        assert_parsed(spare.s, expected);
        assert_string_equal(layout_original(spare.s).s, names[i].s);
        assert_string_equal(layout_original(names[i].s).s, names[i].s);
    }
    assert_false(layout_is_in_key_store(layout_new_container().s));
    assert_false(layout_is_in_key_store(layout_new_pack(&vault, 7).s));
    assert_false(layout_is_in_key_store(layout_new_wrapped(&vault, 7).s));
    assert_false(layout_is_in_key_store(layout_damaged(names[0].s).s));
    assert_string_equal(layout_original("spare/notes").s, "spare/notes");
}

TEST(new_names_are_never_the_same) {
    assert_string_not_equal(layout_new_container().s, layout_new_container().s);
    assert_string_not_equal(layout_new_pack(&vault, 1).s, layout_new_pack(&vault, 1).s);
    assert_string_not_equal(layout_new_wrapped(&vault, 1).s, layout_new_wrapped(&vault, 1).s);
    assert_string_not_equal(layout_new_probe().s, layout_new_probe().s);
}

TEST(prefixes_are_whole_directories) {
    assert_string_equal(layout_prefix(BLOB_CONTAINER, &vault).s, "containers/");
    assert_string_equal(layout_prefix(BLOB_PACK, NULL).s, "objects/");
    assert_string_equal(layout_prefix(BLOB_PACK, &vault).s, "objects/" VAULT "/");
    assert_string_equal(layout_prefix(BLOB_WRAPPED, &vault).s, "wrapped/" VAULT "/");
    assert_string_equal(layout_prefix(BLOB_RECORD, NULL).s, "keys/vaults/");
    assert_string_equal(layout_prefix(BLOB_STATE, &vault).s, "keys/vaults/" VAULT "/state/");
    assert_string_equal(layout_prefix(BLOB_PROBE, NULL).s, "");
    assert_false(layout_is_under("snapshots-old/x", BLOB_SNAPSHOT));
    assert_false(layout_is_under("damaged/snapshots/x", BLOB_SNAPSHOT));
}

TEST(near_misses_are_foreign) {
    static const char *const names[] = {
        "keys/rosters/1",
        "keys/rosters/4294967296",
        "keys/rosters/+000000001",
        "keys/rosters/ 000000001",
        "keys/rosters/000000000a",
        "keys//rosters/0000000001",
        "/keys/rosters/0000000001",
        "keys/rosters/0000000001/",
        "keys/rosters/N",
        "containers/" RANDOM,
        "containers/ff/" RANDOM,
        "containers/01/0123456789ABCDEF0123456789ABCDEF",
        "containers/../" RANDOM,
        "snapshots/" VAULT "/../" HASH,
        "objects/" VAULT "/" RANDOM,
        "wrapped/" VAULT "/" RANDOM,
        "wrapped/0000000007-" RANDOM,
        "damaged/",
        "damaged/damaged/keys/rosters/0000000001",
        "config/",
        "reserve0",
        "journal/0000000007",
        "journal/0000001/0000000007",
        "journal/0000000/0000000007-" RANDOM,
        "starts/0000000007-" TAG,
        "checkpoints/0000000007-" TAG "-1",
        "spare/",
        "spare/spare/config",
        "spare/config-" TAG,
        "spare/keys/rosters/0000000001",
        "spare/keys/rosters/0000000001-0000000000000000",
        "spare/journal/0000000/0000000007-" TAG,
        "spare/../config",
        "keys/rosters/0000000001-" TAG,
        "damaged/spare/config",
        "%s%n\xff",
    };
    for (size_t i = 0; i < COUNT(names); i++)
        assert_parsed(names[i], (parsed_name){0});
}

TEST(a_very_long_name_is_cut_and_is_no_blob) {
    char name[4 * sizeof(blob_name)] = {0};
    memset(name, 'a', sizeof name - 1);
    assert_parsed(name, (parsed_name){0});
    assert_false(layout_could_be_blob(name));
    assert_int_equal(strlen(layout_copy(name).s), sizeof(blob_name) - 1);
    assert_int_equal(strlen(layout_damaged(name).s), sizeof(blob_name) - 1);
}

TEST(parts_of_a_name_are_found_wherever_it_lies) {
    digest found;
    assert_true(layout_has_random_ending("containers/" RANDOM));
    assert_false(layout_has_random_ending(RANDOM));
    assert_false(layout_has_random_ending("containers/01/" RANDOM ".bak"));
    assert_false(layout_has_random_ending("containers/notes on what is in this directory"));
    assert_int_equal(layout_leading_number("objects/99/0000000012-" RANDOM ".tmp-1"), 12);
    assert_int_equal(layout_leading_number("34"), 34);
    assert_int_equal(layout_leading_number("objects/99/"), 0);
    assert_true(layout_trailing_hash("keys/members/1-" HASH, &found) && digest_equal(&found, &hash));
    assert_true(layout_trailing_hash("snapshots/a-b/" VAULT, &found) && digest_equal(&found, &vault));
    assert_false(layout_trailing_hash("snapshots/" VAULT "/" HASH ".tmp-1", &found));
    assert_false(layout_trailing_hash("", &found));
}

TEST(a_cursor_sorts_just_before_its_pack) {
    static const char known[] = "objects/" VAULT "/0000000007-" RANDOM;
    assert_int_equal(layout_cursor_of_pack(known, 7), 0x70123456);
    assert_int_equal(layout_cursor_of_pack("no pack", 7), layout_cursor_of_epoch(7));
    for (uint32_t epoch = 1; epoch < 100; epoch++) {
        blob_name pack = layout_new_pack(&vault, epoch);
        uint64_t cursor = layout_cursor_of_pack(pack.s, epoch);
        assert_true(strcmp(layout_name_at_cursor(&vault, layout_cursor_of_epoch(epoch)).s, pack.s) < 0);
        assert_true(strcmp(layout_name_at_cursor(&vault, cursor).s, pack.s) < 0);
        assert_true(strcmp(layout_name_at_cursor(&vault, cursor + 1).s, pack.s) > 0);
        assert_true(strcmp(layout_name_at_cursor(&vault, layout_cursor_of_epoch(epoch + 1)).s, pack.s) > 0);
    }
}

RUN_TESTS(cmocka_unit_test(names_are_spelled_as_the_format_says),
          cmocka_unit_test(every_kind_of_name_parses_back), cmocka_unit_test(new_names_are_never_the_same),
          cmocka_unit_test(the_journals_names_are_spelled_as_the_format_says),
          cmocka_unit_test(the_journals_names_parse_back),
          cmocka_unit_test(every_small_file_has_a_tagged_spare_in_the_key_store),
          cmocka_unit_test(prefixes_are_whole_directories), cmocka_unit_test(near_misses_are_foreign),
          cmocka_unit_test(a_very_long_name_is_cut_and_is_no_blob),
          cmocka_unit_test(parts_of_a_name_are_found_wherever_it_lies),
          cmocka_unit_test(a_cursor_sorts_just_before_its_pack))
