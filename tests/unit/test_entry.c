/* What version 2 adds to an entry, and what version 1 makes of it. */
#include "client/accounts.h"
#include "format/tree.h"
#include "os/acl.h"
#include "support/check.h"
#include "support/literal.h"

static const char stranger[] = "no such account";

/* `out` borrows from `bytes`. */
static STATUS round_trip(const entry *e, uint8_t version, buf *bytes, entry *out) {
    bytes->n = 0;
    entry_write(e, version, bytes);
    reader in = reader_of(buf_span(bytes));
    entry_read(&in, version, out);
    return rd_finish(&in, "the entry");
}

static entry with_every_field(void) {
    return (entry){.name = BYTES("d"),
                   .type = ENTRY_DIRECTORY,
                   .user = BYTES("ann\xff"),
                   .group = BYTES("lab"),
                   .xattrs = BYTES("\1n\1v\1n\1v"),
                   .acl_names = BYTES("\1\7\3dev"),
                   .inode_flags = INODE_ALL_FLAGS,
                   .skipped = BYTES("\1a\2b\n"),
                   .marks = DIRECTORY_BEHIND_LINK,
                   .nested = BYTES("x"),
                   .extents = 3};
}

TEST(every_field_round_trips_and_is_refused_when_cut) {
    entry e = with_every_field(), back;
    SCOPED(buf) bytes = {0};
    assert_ok(round_trip(&e, FORMAT_2, &bytes, &back));
    assert_true(span_equal(back.user, e.user) && span_equal(back.group, e.group));
    assert_true(span_equal(back.xattrs, e.xattrs) && span_equal(back.acl_names, e.acl_names));
    assert_true(span_equal(back.skipped, e.skipped) && span_equal(back.nested, e.nested));
    assert_true(back.inode_flags == e.inode_flags && back.marks == e.marks && back.extents == 3);
    for (size_t n = 0; n < bytes.n; n++) {
        reader in = reader_of((span){bytes.p, n});
        entry_read(&in, FORMAT_2, &back);
        assert_true(in.bad);
    }
    reader in = reader_of(buf_span(&bytes));
    entry_read(&in, FORMAT_1, &back);
    assert_true(in.bad);
}

TEST(version_1_takes_skipped_names_as_a_partial_directory_and_drops_the_rest) {
    entry e = with_every_field(), back;
    e.xattrs = (span){0};
    e.marks = 0;
    SCOPED(buf) bytes = {0};
    assert_ok(round_trip(&e, FORMAT_1, &bytes, &back));
    assert_true(span_equal(buf_span(&bytes), BYTES("\1d\1\10\0\0\0\0\0\0")));
    assert_int_equal(back.marks, DIRECTORY_PARTIAL);

    assert_ok(round_trip(&(entry){BYTES("f"), .marks = FILE_CHANGED}, FORMAT_1, &bytes, &back));
    assert_true(span_equal(buf_span(&bytes), BYTES("\1f\0\0\0\0\0\0\0\0\0")));
}

TEST(fields_that_make_no_sense_are_refused) {
    char too_long[ENTRY_MAX_ACCOUNT_NAME + 1];
    memset(too_long, 'x', sizeof too_long);
    const span name = BYTES("x");
    const entry entries[] = {
        {name, .user = SPAN_OF(too_long)},
        {name, .group = BYTES("root\0x")},
        {name, .inode_flags = INODE_ALL_FLAGS + 1},
        {name, ENTRY_FIFO, .inode_flags = INODE_IMMUTABLE},
        {name, .marks = DIRECTORY_PARTIAL},
        {name, ENTRY_SYMLINK, .marks = FILE_CHANGED},
        {name, ENTRY_DIRECTORY, .marks = FILE_CHANGED},
        {name, ENTRY_DIRECTORY, .marks = DIRECTORY_NOT_SAVED},
        {name, ENTRY_DIRECTORY, .marks = DIRECTORY_SKIPPED_MORE},
        {name, .skipped = BYTES("\1a")},
        {name, ENTRY_DIRECTORY, .skipped = BYTES("\2..")},
        {name, ENTRY_DIRECTORY, .skipped = BYTES("\3a/b")},
        {name, ENTRY_DIRECTORY, .skipped = BYTES("\1b\1a")},
        {name, ENTRY_DIRECTORY, .skipped = BYTES("\1a\1a")},
        {name, ENTRY_DIRECTORY, .skipped = BYTES("\2a")},
        {name, .acl_names = BYTES("\2\0\1a")},
        {name, .acl_names = BYTES("\0\0\0")},
        {name, .nested = BYTES("x")},
        {name, ENTRY_DIRECTORY, .nested = BYTES("x"), .has_object = true},
    };
    SCOPED(buf) bytes = {0};
    entry back;
    for (size_t i = 0; i < COUNT(entries); i++)
        assert_status(round_trip(&entries[i], FORMAT_2, &bytes, &back), ERR_DAMAGED);
}

TEST(a_full_list_of_acl_names_still_decodes) {
    SCOPED(buf) names = {0};
    SCOPED(buf) bytes = {0};
    for (uint32_t i = 0; i < 20000; i++)
        acl_name_write(&(acl_name){ACCOUNT_GROUP, UINT32_MAX - i, BYTES("group")}, &names);
    assert_true(names.n > ENTRY_MAX_ACL_NAMES - 20);
    entry back;
    assert_ok(round_trip(&(entry){BYTES("x"), .acl_names = buf_span(&names)}, FORMAT_2, &bytes, &back));
}

TEST(a_known_name_decides_and_an_unknown_one_keeps_its_number) {
    SCOPED(account_cache) accounts = {0};
    SCOPED(buf) storage = {0};
    entry root = {0};
    name_owners(&accounts, &root);
    assert_true(span_equal(root.user, BYTES("root")));
    entry e = {.uid = 54321, .user = root.user, .gid = 54322, .group = span_text(stranger)};
    renumber_owners(&accounts, &e, &storage);
    assert_true(e.uid == 0 && e.gid == 54322);
    size_t look_ups = accounts.answers.n;
    e.uid = 54321;
    renumber_owners(&accounts, &e, &storage);
    assert_int_equal(accounts.answers.n, look_ups);
}

TEST(two_rules_that_come_to_one_number_give_only_what_both_did) {
    acl_rule saved[] = {{ACL_TAG_USER, 5, 0}, {ACL_TAG_USER, 6, 54321}, {ACL_TAG_GROUP, 7, 54321}};
    SCOPED(buf) acl = {0};
    SCOPED(buf) xattrs = {0};
    SCOPED(buf) names = {0};
    acl_encode(&(acl_rules){.at = saved, .n = COUNT(saved)}, &acl);
    buf_text(&xattrs, acl_xattr_name(ACL_DEFAULT));
    buf_blob(&xattrs, buf_span(&acl));
    acl_name_write(&(acl_name){ACCOUNT_USER, 54321, BYTES("root")}, &names);

    SCOPED(account_cache) accounts = {0};
    SCOPED(buf) storage = {0};
    entry e = {.xattrs = buf_span(&xattrs), .acl_names = buf_span(&names)};
    renumber_owners(&accounts, &e, &storage);
    reader in = reader_of(e.xattrs);
    span name, value;
    AUTO_FREE acl_rules found = {0};
    assert_true(xattr_next(&in, &name, &value) && acl_decode(value, &found));
    const acl_rule expected[] = {{ACL_TAG_USER, 4, 0}, {ACL_TAG_GROUP, 7, 54321}};
    assert_int_equal(found.n, COUNT(expected));
    assert_memory_equal(found.at, expected, sizeof expected);
}

RUN_TESTS(cmocka_unit_test(every_field_round_trips_and_is_refused_when_cut),
          cmocka_unit_test(version_1_takes_skipped_names_as_a_partial_directory_and_drops_the_rest),
          cmocka_unit_test(fields_that_make_no_sense_are_refused),
          cmocka_unit_test(a_full_list_of_acl_names_still_decodes),
          cmocka_unit_test(a_known_name_decides_and_an_unknown_one_keeps_its_number),
          cmocka_unit_test(two_rules_that_come_to_one_number_give_only_what_both_did))
