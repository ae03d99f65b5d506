/* Every message against the bytes that docs/protocol.md gives for it, and the limits of the decoders. */
#include "base/text.h"
#include "client/requests.h"
#include "crypto/sha256.h"
#include "support/check.h"

/* Three ids and a token, as values and in hex. */
#define TIMES_16(text) text text text text text text text text text text text text text text text text
#define VAULT TIMES_16("aaaa")
#define FIRST TIMES_16("1111")
#define SECOND TIMES_16("2222")
#define TOKEN TIMES_16("77")
static digest vault_id, ids[2];
static run_token token;
static const id_list both = {.at = ids, .n = COUNT(ids)};

static int set_up(void **state) {
    memset(&vault_id, 0xaa, sizeof vault_id);
    memset(&ids[0], 0x11, sizeof ids[0]);
    memset(&ids[1], 0x22, sizeof ids[1]);
    memset(&token, 0x77, sizeof token);
    return start_libraries(state);
}

/* Spaces in the text are ignored. */
static buf from_hex(const char *text) {
    buf bytes = {0};
    buf_room(&bytes, 1);
    while (*text) {
        if (*text == ' ') {
            text++;
            continue;
        }
        const char pair[] = {text[0], text[1], 0};
        assert_true(hex_decode(pair, buf_extend(&bytes, 1), 1));
        text += 2;
    }
    return bytes;
}

static void assert_bytes(const buf *found, const char *hex) {
    SCOPED(buf) expected = from_hex(hex);
    assert_int_equal(found->n, expected.n);
    assert_memory_equal(found->p, expected.p, expected.n);
}

static void assert_text(span found, const char *expected) {
    assert_true(span_equal(found, span_text(expected)));
}

static message message_of(const buf *fields) {
    return (message){.fields = buf_span(fields)};
}

#define ASSERT_ENCODES(type, value, hex)                                                                     \
    do {                                                                                                     \
        SCOPED(buf) encoded = {0};                                                                           \
        type##_encode(value, &encoded);                                                                      \
        assert_bytes(&encoded, hex);                                                                         \
    } while (0)

/* The request with these members encodes to the bytes, and the bytes decode to one that does so too. They are
 * malformed without their last byte, or with bulk. */
#define ASSERT_REQUEST(type, hex, ...)                                                                       \
    do {                                                                                                     \
        ASSERT_ENCODES(type, (&(type){__VA_ARGS__}), hex);                                                   \
        SCOPED(buf) bytes = from_hex(hex);                                                                   \
        message m = message_of(&bytes);                                                                      \
        type decoded;                                                                                        \
        assert_ok(type##_decode(&m, &decoded));                                                              \
        ASSERT_ENCODES(type, &decoded, hex);                                                                 \
        m.bulk = span_text("stray");                                                                         \
        assert_status(type##_decode(&m, &decoded), ERR_USAGE);                                               \
        bytes.n--;                                                                                           \
        m = message_of(&bytes);                                                                              \
        assert_status(type##_decode(&m, &decoded), ERR_USAGE);                                               \
    } while (0)

/* The same for a reply. `decoded` is a variable of its type. */
#define ASSERT_REPLY(type, decoded, hex, ...)                                                                \
    do {                                                                                                     \
        ASSERT_ENCODES(type, (&(type){__VA_ARGS__}), hex);                                                   \
        SCOPED(buf) bytes = from_hex(hex);                                                                   \
        assert_ok(type##_decode(buf_span(&bytes), &(decoded)));                                              \
        ASSERT_ENCODES(type, &(decoded), hex);                                                               \
        bytes.n--;                                                                                           \
        assert_status(type##_decode(buf_span(&bytes), &(decoded)), ERR_DAMAGED);                             \
    } while (0)

#define ASSERT_MALFORMED(type, hex)                                                                          \
    do {                                                                                                     \
        SCOPED(buf) bytes = from_hex(hex);                                                                   \
        message m = message_of(&bytes);                                                                      \
        assert_status(type##_decode(&m, &(type){0}), ERR_USAGE);                                             \
    } while (0)

/* The blobs "ab" and "c". */
#define TWO_BLOBS "02 6162 01 63"
static blob_list two_blobs(void) {
    return (blob_list){.encoded = span_text("\2ab\1c"), .count = 2};
}

TEST(operations_have_their_documented_numbers) {
    static const opcode in_order[] = {
        OP_GET_ROSTERS,     OP_PUT_ROSTER,      OP_GET_KEYRING,    OP_PUT_KEYRINGS,   OP_GET_DERIVATION,
        OP_PUT_DERIVATION,  OP_LIST_VAULTS,     OP_CREATE_VAULT,   OP_GET_RECORDS,    OP_PUT_RECORD,
        OP_GET_STATE,       OP_VAULT_INFO,      OP_PUT_PACKAGES,   OP_PUT_OBJECTS,    OP_HAVE,
        OP_COMMIT,          OP_GET_PACKAGES,    OP_GET_OBJECTS,    OP_LIST_SNAPSHOTS, OP_FORGET,
        OP_OLD_OBJECTS,     OP_RESEAL,          OP_RETIRE,         OP_PRUNE,          OP_CHECK,
        OP_STATS,           OP_TOTALS,          OP_REPORT_BAD,     OP_LIST_SUSPECTS,  OP_GET_SUBSTITUTIONS,
        OP_RETIRE_PACKAGES, OP_GET_SUSPENSIONS, OP_PUT_SUSPENSION, OP_LIST_VAULT_PAGE};
    for (size_t i = 0; i < COUNT(in_order); i++)
        assert_int_equal(in_order[i], i + 1);
    assert_int_equal(OP_OFFER_ROSTER, 64);
    assert_int_equal(OP_NEWEST_FORMAT, 96);
    assert_int_equal(OP_GET_KEYS, 65);
}

TEST(rosters_and_keys) {
    ASSERT_REQUEST(get_rosters_request, "ac02", .first = 300);
    ASSERT_REQUEST(put_roster_request, "02 6162", .roster = span_text("ab"));
    ASSERT_REQUEST(put_keyrings_request, "05" TWO_BLOBS, .roster_number = 5, .keyrings = two_blobs());
    ASSERT_REQUEST(put_derivation_request, "01 63", .sealed_key = span_text("c"));
    get_rosters_reply rosters;
    ASSERT_REPLY(get_rosters_reply, rosters, "07" TWO_BLOBS, .newest = 7, .rosters = two_blobs());
}

TEST(suspensions_and_pages_of_vaults) {
    ASSERT_REQUEST(get_suspensions_request, "ac02", .first = 300);
    ASSERT_REQUEST(put_suspension_request, "02 6162", .statement = span_text("ab"));
    get_suspensions_reply found;
    ASSERT_REPLY(get_suspensions_reply, found, "07" TWO_BLOBS, .next = 7, .statements = two_blobs());

    ASSERT_REQUEST(list_vault_page_request, VAULT "8020", .after = vault_id, .limit = 4096);
    listed_vault listed = {.id = vault_id, .name = "c"};
    SCOPED(list_vault_page_reply) page = {0};
    ASSERT_REPLY(list_vault_page_reply, page, "01" VAULT "01 63 00", .has_more = true,
                 .page = {.vaults = {.at = &listed, .n = 1}});
    assert_status(list_vault_page_reply_decode(span_text("\1"), &page), ERR_DAMAGED);
}

TEST(mirrors_are_listed) {
    listed_mirror mirror = {.address = (char[]){"/m"}, .time = 300, .is_complete = true};
    SCOPED(list_mirrors_reply) found = {0};
    ASSERT_REPLY(list_mirrors_reply, found, "00 00 01 78", .store_trouble = "x");
    ASSERT_REPLY(list_mirrors_reply, found, "01 02 2f6d ac02 01 03 00", .mirrors = {.at = &mirror, .n = 1},
                 .unreadable = 3);
}

TEST(deletions_and_holds) {
    ASSERT_REQUEST(delete_vault_request, VAULT TIMES_16("00000000"), .vault = vault_id);
    ASSERT_REQUEST(undelete_vault_request, VAULT, .vault = vault_id);
    ASSERT_REQUEST(undelete_request, VAULT "02" FIRST SECOND, .vault = vault_id, .snapshots = both);
    ASSERT_REQUEST(hold_request, VAULT "00 02" FIRST SECOND "01 63", .vault = vault_id, .snapshots = both,
                   .reason = span_text("c"));
    ASSERT_MALFORMED(hold_request, VAULT "01 00 01 63");
    ASSERT_REQUEST(list_kept_request, VAULT "01" FIRST, .vault = vault_id, .with_deleted = true,
                   .from = ids[0]);
    ASSERT_REQUEST(count_kept_request, "01" FIRST, .with_sizes = true, .from = ids[0]);

    expiry_reply expiry;
    ASSERT_REPLY(expiry_reply, expiry, "ac02", .until = 300);
    ASSERT_ENCODES(expiry_reply, &(expiry_reply){0}, "");
    const deletion_mark mark = {.is_deleted = true, .member = 3, .time = 4, .until = 5};
    snapshot_hold hold = {.member = 6, .by_admin = true, .time = 7, .reason = "c"};
    kept_snapshot kept = {
        .id = ids[0], .deletion = mark, .root = span_text("ab"), .holds = {.at = &hold, .n = 1}};
    SCOPED(list_kept_reply) listed = {0};
    ASSERT_REPLY(list_kept_reply, listed,
                 SECOND FIRST "01 03 04 05 00"
                              "02 6162"
                              "01 06 01 07 01 63",
                 .next = ids[1], .snapshots = {.at = &kept, .n = 1});
    kept_totals totals = {
        .vault = vault_id, .name = "c", .deleted = 1, .expired = 2, .held = 3, .next_expiry = 4, .bytes = 5};
    SCOPED(count_kept_reply) counts = {0};
    ASSERT_REPLY(count_kept_reply, counts, SECOND VAULT "01 63 00 01 02 03 04 05", .next = ids[1],
                 .vaults = {.at = &totals, .n = 1});
}

TEST(a_list_of_blobs_is_appended_and_taken_one_by_one) {
    SCOPED(buf) bytes = {0};
    get_rosters_reply_encode(&(get_rosters_reply){.newest = 7}, &bytes);
    blob_list_append(&bytes, span_text("ab"));
    blob_list_append(&bytes, span_text("c"));
    assert_bytes(&bytes, "07" TWO_BLOBS);

    get_rosters_reply reply;
    span blob;
    assert_ok(get_rosters_reply_decode(buf_span(&bytes), &reply));
    assert_true(blob_list_next(&reply.rosters, &blob));
    assert_text(blob, "ab");
    assert_true(blob_list_next(&reply.rosters, &blob));
    assert_text(blob, "c");
    assert_false(blob_list_next(&reply.rosters, &blob));
}

TEST(vaults_and_records) {
    span ab = span_text("ab");
    span c = span_text("c");
    ASSERT_REQUEST(list_vaults_request, "02 6162", .name = ab);
    ASSERT_REQUEST(create_vault_request, TWO_BLOBS "00", .record = ab, .state = c);
    ASSERT_REQUEST(get_records_request, VAULT "03", .vault = vault_id, .first = 3);
    ASSERT_REQUEST(put_record_request, VAULT TWO_BLOBS "01", .vault = vault_id, .record = ab, .state = c,
                   .active = true);
    ASSERT_REQUEST(get_state_request, VAULT "04", .vault = vault_id, .epoch = 4);
    ASSERT_REQUEST(vault_info_request, VAULT FIRST, .vault = vault_id, .snapshot = ids[0]);

    listed_vault listed[] = {{.id = ids[0], .name = "ab"}, {.id = ids[1], .name = "c"}};
    SCOPED(list_vaults_reply) list = {0};
    ASSERT_REPLY(list_vaults_reply, list, FIRST "02 6162" SECOND "01 63", .vaults = {.at = listed, .n = 2});
    get_records_reply records;
    ASSERT_REPLY(get_records_reply, records, "09" TWO_BLOBS, .newest = 9, .records = two_blobs());
    vault_info_reply info;
    ASSERT_REPLY(vault_info_reply, info, "05 06 01 07 00", .prune_count = 5, .damage = 6, .rekeying = true,
                 .oldest_epoch = 7);
}

static STATUS decode_packages(const char *hex, const char *bulk) {
    SCOPED(buf) fields = from_hex(hex);
    SCOPED(put_packages_request) request = {0};
    message m = {.op = OP_PUT_PACKAGES, .fields = buf_span(&fields), .bulk = span_text(bulk)};
    return put_packages_request_decode(&m, &request);
}

TEST(packages_are_cut_from_the_bulk_without_a_copy) {
    const char *hex = VAULT TOKEN "02 02 01 02" FIRST SECOND;
    SCOPED(buf) fields = from_hex(hex);
    message m = {.op = OP_PUT_PACKAGES, .fields = buf_span(&fields), .bulk = span_text("abc")};
    SCOPED(put_packages_request) request = {0};
    assert_ok(put_packages_request_decode(&m, &request));
    assert_memory_equal(&request.vault, &vault_id, sizeof vault_id);
    assert_int_equal(request.packages.n, 2);
    assert_text(request.packages.at[0], "ab");
    assert_ptr_equal(request.packages.at[1].p, m.bulk.p + 2);
    ASSERT_ENCODES(put_packages_request, &request, hex);

    assert_ok(decode_packages(VAULT TOKEN "02 02 01 00", "abc"));
    assert_status(decode_packages(VAULT TOKEN "02 02 01 00", "ab"), ERR_USAGE);
    assert_status(decode_packages(VAULT TOKEN "02 02 01 00", "abcd"), ERR_USAGE);
    assert_status(decode_packages(VAULT TOKEN "02 03 00 00", "abc"), ERR_USAGE);
    assert_status(decode_packages(VAULT TOKEN "02 02 01 01" FIRST, "abc"), ERR_USAGE);

    ASSERT_ENCODES(put_packages_reply, &(put_packages_reply){.ids = both}, "02" FIRST SECOND);
    SCOPED(buf) bytes = from_hex("02" FIRST SECOND);
    put_packages_reply reply;
    assert_ok(put_packages_reply_decode(buf_span(&bytes), 2, &reply));
    assert_memory_equal(reply.ids.at, ids, sizeof ids);
    assert_status(put_packages_reply_decode(buf_span(&bytes), 1, &reply), ERR_DAMAGED);
    assert_status(put_packages_reply_decode(buf_span(&bytes), 3, &reply), ERR_DAMAGED);
}

TEST(objects_and_commits) {
    SCOPED(buf) encoded_objects = {0};
    object_list_append(&encoded_objects, &ids[0], span_text("ab"));
    object_list_append(&encoded_objects, &ids[1], span_text("c"));
    object_list objects = {.encoded = buf_span(&encoded_objects), .count = 2};
    ASSERT_REQUEST(put_objects_request, VAULT TOKEN FIRST "02 6162" SECOND "01 63", .vault = vault_id,
                   .token = token, .objects = objects);
    ASSERT_REQUEST(reseal_request, VAULT "03" FIRST "02 6162" SECOND "01 63", .vault = vault_id, .epoch = 3,
                   .objects = objects);
    ASSERT_REQUEST(have_request, VAULT "01 02" FIRST SECOND, .vault = vault_id, .objects = true, .ids = both);
    ASSERT_REQUEST(commit_request, VAULT TOKEN "08 02 6162", .vault = vault_id, .token = token, .damage = 8,
                   .snapshot = span_text("ab"));

    listed_object item;
    assert_true(object_list_next(&objects, &item));
    assert_true(object_list_next(&objects, &item));
    assert_memory_equal(&item.id, &ids[1], sizeof item.id);
    assert_text(item.bytes, "c");
    assert_false(object_list_next(&objects, &item));
}

TEST(a_state_of_have_from_a_later_release_counts_as_lost) {
    SCOPED(buf) bytes = from_hex("00 01 02 03 09");
    SCOPED(have_reply) reply = {0};
    assert_status(have_reply_decode(buf_span(&bytes), 3, &reply), ERR_DAMAGED);
    assert_status(have_reply_decode(buf_span(&bytes), 6, &reply), ERR_DAMAGED);
    assert_ok(have_reply_decode(buf_span(&bytes), 5, &reply));
    const have_state expected[] = {HAVE_NO, HAVE_YES, HAVE_LOST, HAVE_RETIRED, HAVE_LOST};
    assert_memory_equal(reply.states.at, expected, sizeof expected);
    ASSERT_ENCODES(have_reply, &reply, "00 01 02 03 02");
}

/* The piece "ab", and one of three bytes that could not be read. */
#define TWO_PIECES "02000000 03000080 6162 000000"
enum { TWO_PIECES_BYTES = 5 };

static void write_two_pieces(piece_writer writer) {
    memcpy(writer.bytes, "ab???", TWO_PIECES_BYTES);
    piece_writer_add(&writer, 2, false);
    piece_writer_add(&writer, 3, true);
}

static void assert_two_pieces(const spans *pieces, const buf *reply) {
    assert_int_equal(pieces->n, 2);
    assert_text(pieces->at[0], "ab");
    assert_ptr_equal(pieces->at[0].p, reply->p + reply->n - TWO_PIECES_BYTES);
    assert_int_equal(pieces->at[1].n, 0);
}

TEST(pieces_are_written_and_read_in_place) {
    SCOPED(buf) bytes = {0};
    SCOPED(get_packages_reply) packages = {0};
    write_two_pieces(get_packages_reply_encode(2, TWO_PIECES_BYTES, &bytes));
    assert_bytes(&bytes, TWO_PIECES);
    assert_status(get_packages_reply_decode(buf_span(&bytes), 1, &packages), ERR_DAMAGED);
    assert_ok(get_packages_reply_decode(buf_span(&bytes), 2, &packages));
    assert_two_pieces(&packages.pieces, &bytes);

    bytes.n = 0;
    SCOPED(get_objects_reply) objects = {0};
    write_two_pieces(get_objects_reply_encode(&(get_objects_reply){.ids = both}, TWO_PIECES_BYTES, &bytes));
    assert_bytes(&bytes, "02" FIRST SECOND TWO_PIECES);
    assert_ok(get_objects_reply_decode(buf_span(&bytes), &objects));
    assert_two_pieces(&objects.pieces, &bytes);

    bytes.n = 0;
    SCOPED(old_objects_reply) old = {0};
    write_two_pieces(
        old_objects_reply_encode(&(old_objects_reply){.cursor = 6, .ids = both}, TWO_PIECES_BYTES, &bytes));
    assert_bytes(&bytes, "06 02" FIRST SECOND TWO_PIECES);
    assert_ok(old_objects_reply_decode(buf_span(&bytes), &old));
    assert_int_equal(old.cursor, 6);
    assert_two_pieces(&old.pieces, &bytes);
}

TEST(reading_and_forgetting) {
    ASSERT_REQUEST(get_packages_request, VAULT "02" FIRST SECOND, .vault = vault_id, .ids = both);
    get_packages_request verifying = {.vault = vault_id, .ids = both, .verifies = true};
    ASSERT_ENCODES(get_packages_request, &verifying, VAULT "02" FIRST SECOND "01");
    ASSERT_MALFORMED(get_packages_request, VAULT "02" FIRST SECOND "00");
    ASSERT_REQUEST(get_objects_request, VAULT "01 80808002 02" FIRST SECOND, .vault = vault_id,
                   .prefetch = PREFETCH_DIRECTORIES, .budget = 4 * MIB, .ids = both);
    ASSERT_REQUEST(list_snapshots_request, VAULT "05", .vault = vault_id, .cursor = 5);
    ASSERT_REQUEST(forget_request, VAULT "02" FIRST SECOND, .vault = vault_id, .snapshots = both);
    list_snapshots_reply page;
    ASSERT_REPLY(list_snapshots_reply, page, "06" TWO_BLOBS, .cursor = 6, .snapshots = two_blobs());
}

TEST(a_rekey_names_no_epoch_beyond_the_newest) {
    SCOPED(buf) old_fields = from_hex(VAULT "03 09");
    message m = message_of(&old_fields);
    old_objects_request old;
    assert_status(old_objects_request_decode(&m, 2, &old), ERR_USAGE);
    assert_ok(old_objects_request_decode(&m, 3, &old));
    assert_int_equal(old.cursor, 9);
    ASSERT_ENCODES(old_objects_request, &old, VAULT "03 09");

    SCOPED(buf) retire_fields = from_hex(VAULT "03");
    m = message_of(&retire_fields);
    retire_request retire;
    assert_status(retire_request_decode(&m, 2, &retire), ERR_USAGE);
    assert_ok(retire_request_decode(&m, 3, &retire));
    ASSERT_ENCODES(retire_request, &retire, VAULT "03");
}

TEST(upkeep_requests) {
    ASSERT_REQUEST(prune_request, "3c", .abandon_after = 60);
    ASSERT_REQUEST(check_request, "02 01 00 00", .repair = true, .parts = 1, .despite_loss = true);
    ASSERT_REQUEST(check_request, "01 05 02 c0843d", .repair = true, .parts = 5, .part = 2,
                   .per_million = 1000000);
    ASSERT_REQUEST(stats_request, VAULT, .vault = vault_id);
    ASSERT_REQUEST(report_bad_request, VAULT "00 02" FIRST SECOND, .vault = vault_id, .ids = both);
    ASSERT_REQUEST(list_suspects_request, VAULT, .vault = vault_id);
}

TEST(upkeep_replies) {
    prune_reply pruned;
    ASSERT_REPLY(prune_reply, pruned, "02 03 04 05 01 06 07 08 09", .objects = 2, .packages = 3,
                 .released_bytes = 4, .backups_spared = 5, .is_staff = true, .freed_bytes = 6,
                 .stored_bytes = 7, .repacked = 8, .leftovers = 9);

    SCOPED(strings) problems = {0};
    strings_add(&problems, "ab");
    strings_add(&problems, "c");
    SCOPED(check_reply) checked = {0};
    ASSERT_REPLY(check_reply, checked, "01 02 03 04 05 02" TWO_BLOBS "02" FIRST SECOND "01" SECOND,
                 .snapshots = 1, .pieces_read = 2, .bytes_read = 3, .repaired = 4, .problem_count = 5,
                 .problems = problems, .bad_pieces = both, .damaged_snapshots = {.at = &ids[1], .n = 1});
    checked_site site = {.url = "a", .is_in_use = true, .is_behind = true, .bad = 7, .mended = 8};
    ASSERT_REPLY(check_reply, checked, "00 00 00 00 00 00 00 00  01 00 01  01 61 01 00 01 07 08",
                 .dispersal = {.need = 1, .sites = {.at = &site, .n = 1}});
    SCOPED(buf) sampled = {0};
    check_sample_reply_encode(&(sample_extent){.bytes = 9, .fewest_damaged = 8},
                              &(check_reply){.snapshots = 1}, &sampled);
    assert_bytes(&sampled, "09 08 01 00 00 00 00 00 00 00");
    sample_extent drawn_from;
    assert_ok(check_sample_reply_decode(buf_span(&sampled), &drawn_from, &checked));
    assert_int_equal(drawn_from.fewest_damaged, 8);

    snapshot_growth added = {.snapshot = ids[0], .data_bytes = 3, .metadata_bytes = 4};
    SCOPED(stats_reply) stats = {0};
    ASSERT_REPLY(stats_reply, stats, "01 02" FIRST "03 04", .used = 1, .quota = 2,
                 .snapshots = {.at = &added, .n = 1});
    totals_reply totals;
    ASSERT_REPLY(totals_reply, totals, "01 02 03 04", .containers = 1, .container_bytes = 2, .pack_bytes = 3,
                 .unused_bytes = 4);
    list_suspects_reply suspects;
    ASSERT_REPLY(list_suspects_reply, suspects, "02" FIRST SECOND, .packages = both);
}

TEST(substitutions_and_retirements) {
    ASSERT_REQUEST(get_substitutions_request, VAULT SECOND "02" FIRST SECOND, .vault = vault_id,
                   .after = ids[1], .packages = both);
    have_state retired = HAVE_RETIRED;
    get_substitutions_reply sent = {.has_more = true,
                                    .packages = {.states = {.at = &retired, .n = 1}},
                                    .replaced = {.at = (digest[]){vault_id, vault_id}, .n = 2},
                                    .objects = {.ids = both}};
    SCOPED(buf) fields = {0};
    SCOPED(get_substitutions_reply) page = {0};
    write_two_pieces(get_substitutions_reply_encode(&sent, TWO_PIECES_BYTES, &fields));
    assert_bytes(&fields, "01 03 02" VAULT VAULT "02" FIRST SECOND TWO_PIECES);
    assert_ok(get_substitutions_reply_decode(buf_span(&fields), 1, &page));
    assert_true(page.has_more && page.packages.states.at[0] == HAVE_RETIRED && page.replaced.n == 2);
    assert_two_pieces(&page.objects.pieces, &fields);
    SCOPED(buf) uneven = from_hex("00 01" VAULT "02" FIRST SECOND TWO_PIECES);
    assert_status(get_substitutions_reply_decode(buf_span(&uneven), 0, &page), ERR_DAMAGED);

    ASSERT_REQUEST(retire_packages_request, VAULT TOKEN "05" SECOND "02" FIRST SECOND, .vault = vault_id,
                   .token = token, .damage = 5, .snapshots = ids[1], .substitutions = both);
    retire_packages_reply reply;
    ASSERT_REPLY(retire_packages_reply, reply, "07 ac02", .damage = 7, .released_bytes = 300);
    digest found = snapshot_set_digest(&(digests){.at = (digest[]){ids[1], ids[0]}, .n = 2});
    digest expected = sha256(SPAN_OF(ids));
    assert_true(digest_equal(&found, &expected));
}

TEST(a_prune_with_a_limit) {
    assert_int_equal(OP_PRUNE_TO_LIMIT, 35);
    ASSERT_REQUEST(prune_to_limit_request, "3c 01 02 ac02", .abandon_after = 60, .dry_run = true,
                   .max_unused = {.unit = UNUSED_BYTES, .amount = 300});
    static const unused_unit in_order[] = {UNUSED_BY_DEFAULT, UNUSED_PER_MILLION, UNUSED_BYTES,
                                           UNUSED_UNLIMITED};
    for (size_t i = 0; i < COUNT(in_order); i++)
        assert_int_equal(in_order[i], i);
    ASSERT_MALFORMED(prune_to_limit_request, "3c 00 04 00");
    prune_to_limit_reply reply;
    ASSERT_REPLY(prune_to_limit_reply, reply, "ac02 01 02 03 00 00 00 00 00 00 09", .unused_bytes = 300,
                 .is_over_limit = true, .pruned = {.objects = 2, .packages = 3, .leftovers = 9});
}

TEST(the_steps_of_a_data_rekey) {
    const opcode steps[] = {OP_PLAN_WRAPPING, OP_BEGIN_WRAPPING,  OP_LIST_UNWRAPPED,
                            OP_PUT_WRAPPED,   OP_CONFIRM_WRAPPED, OP_END_WRAPPING};
    assert_memory_equal(steps, ((const opcode[]){36, 37, 38, 39, 41, 42}), sizeof steps);
    ASSERT_REQUEST(wrapping_request, VAULT "03", .vault = vault_id, .epoch = 3);
    ASSERT_MALFORMED(wrapping_request, VAULT "00");
    wrapping_plan plan;
    ASSERT_REPLY(wrapping_plan, plan, "02 ac02 04 01", .packages = 2, .bytes = 300, .shared_bytes = 4,
                 .is_exact = true);

    ASSERT_REQUEST(list_unwrapped_request, VAULT "01" FIRST, .vault = vault_id, .by_id = true,
                   .after = ids[0]);
    listed_package listed[] = {{.id = ids[0], .size = 300}, {.id = ids[1], .size = 5}};
    SCOPED(list_unwrapped_reply) page = {0};
    ASSERT_REPLY(list_unwrapped_reply, page, "01" SECOND FIRST "ac02" SECOND "05", .has_more = true,
                 .after = ids[1], .packages = {.at = listed, .n = 2});

    ASSERT_REQUEST(confirm_wrapped_request, VAULT "02 02 6162 ac02 01 63 05", .vault = vault_id, .count = 2,
                   .containers = {{.name = {"ab"}, .size = 300}, {.name = {"c"}, .size = 5}});
    ASSERT_MALFORMED(confirm_wrapped_request, VAULT "02 01 63 05 01 63 06");
    ASSERT_MALFORMED(confirm_wrapped_request, VAULT "01 01 63 8180800a");
    ASSERT_MALFORMED(confirm_wrapped_request, VAULT "11" TIMES_16("01 63 05") "01 64 05");
    confirm_wrapped_reply confirmed;
    ASSERT_REPLY(confirm_wrapped_reply, confirmed, "10", .gone = 16);
    assert_status(confirm_wrapped_reply_decode(span_text("\x11"), &confirmed), ERR_DAMAGED);
    ASSERT_REQUEST(end_wrapping_request, VAULT "03 01", .vault = vault_id, .epoch = 3, .is_complete = true);
}

static STATUS decode_wrapped(const char *hex, const char *bulk) {
    SCOPED(buf) fields = from_hex(hex);
    SCOPED(put_wrapped_request) request = {0};
    message m = {.op = OP_PUT_WRAPPED, .fields = buf_span(&fields), .bulk = span_text(bulk)};
    TRY(put_wrapped_request_decode(&m, &request));
    assert_ptr_equal(request.packages.at[0].p, m.bulk.p);
    ASSERT_ENCODES(put_wrapped_request, &request, hex);
    return OK;
}

TEST(each_wrapped_package_has_an_id_of_its_own) {
    assert_ok(decode_wrapped(VAULT "03 02" FIRST SECOND "02 02 01", "abc"));
    assert_status(decode_wrapped(VAULT "03 02" FIRST SECOND "02 02 01", "abcd"), ERR_USAGE);
    assert_status(decode_wrapped(VAULT "03 02" FIRST FIRST "02 02 01", "abc"), ERR_USAGE);
    assert_status(decode_wrapped(VAULT "03 01" FIRST "02 02 01", "abc"), ERR_USAGE);
    assert_status(decode_wrapped(VAULT "03 02" FIRST SECOND "01 03", "abc"), ERR_USAGE);
    assert_status(decode_wrapped(VAULT "03 00 00", ""), ERR_USAGE);

    put_wrapped_reply sent = {.name = {"ab"}, .container = span_text("c")};
    ASSERT_ENCODES(put_wrapped_reply, &sent, "02 6162 63");
    SCOPED(put_wrapped_reply) reply = {0};
    assert_ok(put_wrapped_reply_decode(span_text("\2abc"), &reply));
    assert_string_equal(reply.name.s, "ab");
    assert_text(reply.container, "c");
    assert_status(put_wrapped_reply_decode(span_text("\2a"), &reply), ERR_DAMAGED);
}

/* A client of release 1.0 would take them for damage. */
TEST(replies_speak_of_wrapping_only_where_there_is_some) {
    vault_info_reply info;
    ASSERT_REPLY(vault_info_reply, info, "00 00 00 07 00 08 01", .oldest_epoch = 7, .wrap_epoch = 8,
                 .wrapping = true);
    ASSERT_REPLY(vault_info_reply, info, "00 00 00 07 00", .oldest_epoch = 7);
    SCOPED(buf) no_epoch = from_hex("00 00 00 07 00 00 01");
    assert_status(vault_info_reply_decode(buf_span(&no_epoch), &info), ERR_DAMAGED);

    SCOPED(buf) bytes = from_hex(TWO_PIECES);
    SCOPED(get_packages_reply) packages = {0};
    get_packages_reply_add_epochs(&(wrap_epochs){.at = (uint32_t[]){0, 0}, .n = 2}, &bytes);
    assert_bytes(&bytes, TWO_PIECES);
    uint32_t epochs[] = {300, 0};
    get_packages_reply_add_epochs(&(wrap_epochs){.at = epochs, .n = 2}, &bytes);
    assert_bytes(&bytes, TWO_PIECES "ac02 00");
    assert_ok(get_packages_reply_decode(buf_span(&bytes), 2, &packages));
    assert_int_equal(packages.epochs.n, 2);
    assert_memory_equal(packages.epochs.at, epochs, sizeof epochs);

    SCOPED(buf) plain = from_hex(TWO_PIECES);
    assert_ok(get_packages_reply_decode(buf_span(&plain), 2, &packages));
    assert_int_equal(packages.epochs.n, 0);
    static const char *const malformed[] = {TWO_PIECES "00 00", TWO_PIECES "01", TWO_PIECES "01 01 01"};
    for (size_t i = 0; i < COUNT(malformed); i++) {
        SCOPED(buf) wrong = from_hex(malformed[i]);
        assert_status(get_packages_reply_decode(buf_span(&wrong), 2, &packages), ERR_DAMAGED);
    }
}

TEST(the_operations_on_fallbacks) {
    ASSERT_REQUEST(get_fallbacks_request, VAULT, .vault = vault_id);
    fallback_summary summary;
    ASSERT_REPLY(fallback_summary, summary, "01 02 03 0a 00 08 01 05 06 02 07 09", .erased = 10, .objects = 1,
                 .packages = 2, .retirements = 3, .until = 4, .is_held = true, .oldest_epoch = 5, .entry = 6,
                 .state_count = 2, .states = {7, 9});
    ASSERT_REQUEST(list_fallbacks_request, VAULT "01 05", .vault = vault_id, .objects = true, .cursor = 5);
    SCOPED(list_fallbacks_reply) listed = {0};
    ASSERT_REPLY(list_fallbacks_reply, listed, "05 02" FIRST SECOND, .cursor = 5, .ids = both);
    ASSERT_REQUEST(end_fallbacks_request, VAULT "01 0e 06 00", .vault = vault_id, .reverts = true,
                   .groups = FALLBACKS_OF_PIECES, .entry = 6);
    ASSERT_MALFORMED(end_fallbacks_request, VAULT "01 0f 06 00");
    ASSERT_REQUEST(end_fallbacks_request, VAULT "01 1e 00 01", .vault = vault_id, .reverts = true,
                   .groups = FALLBACKS_OF_PIECES | FALLBACKS_OF_ERASED, .keeps_stand_ins = true);
    ASSERT_MALFORMED(end_fallbacks_request, VAULT "00 1e 00 01");
    ASSERT_MALFORMED(end_fallbacks_request, VAULT "01 10 00 00");
}

TEST(rewriting_and_erasing) {
    ASSERT_REQUEST(commit_in_place_request, VAULT TOKEN "05 02 6162" FIRST "02",
                   .commit = {.vault = vault_id, .token = token, .damage = 5, .snapshot = span_text("ab")},
                   .original = ids[0], .fate = ORIGINAL_ERASED);
    ASSERT_MALFORMED(commit_in_place_request, VAULT TOKEN "05 02 6162" FIRST "03");
    ASSERT_REQUEST(purge_request, VAULT, .vault = vault_id);
    purge_reply purged;
    ASSERT_REPLY(purge_reply, purged, "01", .is_complete = true);
    ASSERT_REQUEST(list_kept_request, VAULT "02" FIRST, .vault = vault_id, .with_deleted = true,
                   .with_erased = true, .from = ids[0]);

    run_token marked = token;
    assert_false(run_token_is_erasing(&marked));
    run_token_mark_erasing(&marked);
    assert_true(run_token_is_erasing(&marked));
    assert_text(SPAN_OF(marked), "erasing:wwwwwwww");
}

TEST(the_key_manager) {
    ASSERT_ENCODES(offer_roster_request, &(offer_roster_request){.roster = span_text("ab")}, "6162");
    offer_roster_reply offered;
    ASSERT_REPLY(offer_roster_reply, offered, "04", .wanted = 4);
    newest_format_reply newest;
    ASSERT_REPLY(newest_format_reply, newest, "02", .format = 2);

    SCOPED(buf) fields = from_hex("03" FIRST "6162");
    message m = message_of(&fields);
    get_keys_request request;
    assert_ok(get_keys_request_decode(&m, &request));
    assert_int_equal(request.roster_number, 3);
    assert_text(request.blinded, "ab");
    ASSERT_ENCODES(get_keys_request, &request, "03" FIRST "6162");

    get_keys_reply keys;
    ASSERT_REPLY(get_keys_reply, keys, "8008 05", .max_batch = 1024, .wait_ms = 5);
    SCOPED(buf) answered = from_hex("01 00 6162");
    assert_ok(get_keys_reply_decode(buf_span(&answered), &keys));
    assert_text(keys.answer, "ab");
    answered.p[0] = 0;
    assert_status(get_keys_reply_decode(buf_span(&answered), &keys), ERR_DAMAGED);
}

TEST(values_beyond_their_limits_are_malformed) {
    ASSERT_MALFORMED(get_rosters_request, "8080808010");
    ASSERT_MALFORMED(get_rosters_request, "01 00");
    ASSERT_MALFORMED(list_vaults_request, "02 6100");
    ASSERT_MALFORMED(have_request, VAULT "02 00");
    ASSERT_MALFORMED(get_objects_request, VAULT "04 01 00");
    ASSERT_MALFORMED(get_objects_request, VAULT "00 81808002 00");
    ASSERT_MALFORMED(list_snapshots_request, VAULT "8080808080808080 01");
    ASSERT_MALFORMED(reseal_request, VAULT "01" FIRST "00" FIRST "00");
    ASSERT_MALFORMED(check_request, "03 01 00 00");
    ASSERT_MALFORMED(check_request, "00 02 02 00");
    ASSERT_MALFORMED(check_request, "00 01 00 c1843d");
}

static STATUS decode_objects(size_t count, size_t size) {
    AUTO_FREE uint8_t *zeros = xcalloc(size, 1);
    SCOPED(buf) fields = from_hex(VAULT TOKEN);
    for (size_t i = 0; i < count; i++)
        object_list_append(&fields, &ids[0], (span){.p = zeros, .n = size});
    message m = message_of(&fields);
    return put_objects_request_decode(&m, &(put_objects_request){0});
}

TEST(a_request_holds_a_limited_number_and_size_of_objects) {
    assert_ok(decode_objects(8192, 1));
    assert_status(decode_objects(8193, 1), ERR_USAGE);
    assert_ok(decode_objects(2, 3 * MIB));
    assert_ok(decode_objects(1, 3 * MIB + 4));
    assert_status(decode_objects(1, 3 * MIB + 5), ERR_USAGE);
    assert_status(decode_objects(3, 3 * MIB), ERR_USAGE);
}

TEST(the_vault_is_known_before_the_rest_is_decoded) {
    SCOPED(buf) fields = from_hex(VAULT "ff");
    message m = message_of(&fields);
    digest found;
    assert_ok(request_peek_vault(&m, &found));
    assert_memory_equal(&found, &vault_id, sizeof found);
    assert_status(empty_request_decode(&m), ERR_USAGE);
    m.fields.n = sizeof found - 1;
    assert_status(request_peek_vault(&m, &found), ERR_USAGE);
}

static status know_no_operation(service *s, const message *request, buf *reply) {
    (void)s, (void)reply;
    return failure(ERR_USAGE, "this is a storage server, and it has no operation %d", request->op);
}

TEST(a_server_without_the_operation_has_no_suspects) {
    service old_server = {.call = know_no_operation};
    SCOPED(list_suspects_reply) reply = {.packages = both};
    assert_ok(ask_list_suspects(&old_server, &(list_suspects_request){.vault = vault_id}, &reply));
    assert_int_equal(reply.packages.n, 0);
}

TEST(the_access_log) {
    assert_int_equal(OP_GET_ACCESS_LOG, 40);
    ASSERT_REQUEST(get_access_log_request, "03 6c6162 02 626f 02 04 01 78", .vault = "lab", .member = "bo",
                   .after = 1, .before = 2, .cursor = span_text("x"));
    SCOPED(buf) bytes = from_hex("01 78 02 04 01 01 70 02 01 61 01 62 01 63");
    SCOPED(get_access_log_reply) reply = {0};
    assert_ok(get_access_log_reply_decode(buf_span(&bytes), &reply));
    assert_text(reply.cursor, "x");
    assert_true(reply.kept_since == 1 && reply.unsaved_since == 2);
    assert_string_equal(reply.problems.at[0], "p");
    assert_true(reply.abandoned.count == 1 && reply.tallies.count == 2);

    service old_server = {.call = know_no_operation};
    assert_status(ask_get_access_log(&old_server, &(get_access_log_request){0}, &reply), ERR_FAILED);
    assert_message("keeps no access log");
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(operations_have_their_documented_numbers),
                                       cmocka_unit_test(rosters_and_keys),
                                       cmocka_unit_test(suspensions_and_pages_of_vaults),
                                       cmocka_unit_test(mirrors_are_listed),
                                       cmocka_unit_test(a_list_of_blobs_is_appended_and_taken_one_by_one),
                                       cmocka_unit_test(deletions_and_holds),
                                       cmocka_unit_test(vaults_and_records),
                                       cmocka_unit_test(packages_are_cut_from_the_bulk_without_a_copy),
                                       cmocka_unit_test(objects_and_commits),
                                       cmocka_unit_test(a_state_of_have_from_a_later_release_counts_as_lost),
                                       cmocka_unit_test(pieces_are_written_and_read_in_place),
                                       cmocka_unit_test(reading_and_forgetting),
                                       cmocka_unit_test(a_rekey_names_no_epoch_beyond_the_newest),
                                       cmocka_unit_test(upkeep_requests),
                                       cmocka_unit_test(upkeep_replies),
                                       cmocka_unit_test(substitutions_and_retirements),
                                       cmocka_unit_test(a_prune_with_a_limit),
                                       cmocka_unit_test(the_steps_of_a_data_rekey),
                                       cmocka_unit_test(each_wrapped_package_has_an_id_of_its_own),
                                       cmocka_unit_test(replies_speak_of_wrapping_only_where_there_is_some),
                                       cmocka_unit_test(the_operations_on_fallbacks),
                                       cmocka_unit_test(rewriting_and_erasing),
                                       cmocka_unit_test(the_key_manager),
                                       cmocka_unit_test(the_access_log),
                                       cmocka_unit_test(values_beyond_their_limits_are_malformed),
                                       cmocka_unit_test(a_request_holds_a_limited_number_and_size_of_objects),
                                       cmocka_unit_test(the_vault_is_known_before_the_rest_is_decoded),
                                       cmocka_unit_test(a_server_without_the_operation_has_no_suspects)};
    return cmocka_run_group_tests(tests, set_up, NULL);
}
