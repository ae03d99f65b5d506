/* What a member who speaks the protocol and breaks its rules gets from a running server. */
#include "base/text.h"
#include "crypto/sha256.h"
#include "format/layout.h"
#include "protocol/pruning.h"
#include "protocol/reading.h"
#include "protocol/wrapping.h"
#include "support/check.h"
#include "support/party.h"

static world *w;
static char *depot;

/* Vault "lab" is ann's. cy and the guest gus read it; wes, web1 and web2 write to it; bo has no right on it.
 */
static int set_up(void **state) {
    start_libraries(state);
    w = world_new(NULL);
    static const char *const users[] = {"ann", "bo", "cy", "wes", "one", "two"};
    for (size_t i = 0; i < COUNT(users); i++)
        world_add_user(w, users[i], "");
    world_add_user(w, "boss", ADMIN_ATTRIBUTE);
    world_add_user(w, "op", OPERATOR_ATTRIBUTE);
    world_add_host(w, "web1", "farm");
    world_add_host(w, "web2", "farm");
    if (shell("reed -q user add gus --guest --out gus.id") != 0)
        return -1;
    depot = world_add_service(w, "depot", MEMBER_SERVER);
    world_start_service(w, "depot", MEMBER_SERVER, "--quota 100K");
    return shell("reed -q -i ann.id vault create lab --policy cy,gus --writers 'wes or web1 or web2' && "
                 "for name in bo one two; do reed -q -i $name.id vault create $name || exit; done");
}

static int tear_down(void **state) {
    (void)state;
    free(depot);
    world_free(w);
    return 0;
}

static party join(const char *name, const char *vault_name) {
    return party_join(w, depot, name, vault_name);
}

#define MEMBERS " boss op ann cy wes web1 bo gus "
#define USERS " boss op ann cy wes bo "
#define SEEING " boss op ann cy wes web1 gus "
#define INSPECTING " boss op ann cy "
#define WRITING " ann wes web1 "
#define UPLOADING " boss ann wes web1 "
#define READING " boss ann cy gus "
#define READING_USERS " boss ann cy "
#define GOVERNING " boss ann "
static const char *const entitled[STORAGE_OP_END] = {
    [OP_GET_ROSTERS] = MEMBERS,
    [OP_PUT_ROSTER] = " boss ",
    [OP_GET_KEYRING] = MEMBERS,
    [OP_PUT_KEYRINGS] = " boss ",
    [OP_GET_DERIVATION] = USERS,
    [OP_PUT_DERIVATION] = USERS,
    [OP_LIST_VAULTS] = MEMBERS,
    [OP_CREATE_VAULT] = USERS,
    [OP_GET_RECORDS] = SEEING,
    [OP_PUT_RECORD] = GOVERNING,
    [OP_GET_STATE] = READING,
    [OP_VAULT_INFO] = SEEING,
    [OP_PUT_PACKAGES] = UPLOADING,
    [OP_PUT_OBJECTS] = UPLOADING,
    [OP_HAVE] = UPLOADING,
    [OP_COMMIT] = WRITING,
    [OP_GET_PACKAGES] = READING,
    [OP_GET_OBJECTS] = READING,
    [OP_LIST_SNAPSHOTS] = " boss op ann cy gus ",
    [OP_FORGET] = " boss op ann ",
    [OP_OLD_OBJECTS] = GOVERNING,
    [OP_RESEAL] = GOVERNING,
    [OP_RETIRE] = GOVERNING,
    [OP_PRUNE] = " boss op ann bo ",
    [OP_CHECK] = " boss op ann cy bo ",
    [OP_CHECK_SAMPLE] = " boss op ",
    [OP_GET_FALLBACKS] = INSPECTING,
    [OP_LIST_FALLBACKS] = " boss ",
    [OP_GET_FALLBACK_STATE] = " boss ",
    [OP_END_FALLBACKS] = " boss ",
    [OP_STATS] = INSPECTING,
    [OP_TOTALS] = " boss op ",
    [OP_LIST_MIRRORS] = USERS,
    [OP_REPORT_BAD] = READING_USERS,
    [OP_LIST_SUSPECTS] = READING_USERS,
    [OP_GET_SUBSTITUTIONS] = READING,
    [OP_RETIRE_PACKAGES] = GOVERNING,
    [OP_GET_ACCESS_LOG] = " boss ann bo ",
    [OP_GET_SUSPENSIONS] = " boss op ann cy wes bo web1 ",
    [OP_PUT_SUSPENSION] = " boss ",
    [OP_LIST_VAULT_PAGE] = MEMBERS,
    [OP_PRUNE_TO_LIMIT] = " boss op ann bo ",
    [OP_PLAN_WRAPPING] = GOVERNING,
    [OP_BEGIN_WRAPPING] = GOVERNING,
    [OP_LIST_UNWRAPPED] = GOVERNING,
    [OP_PUT_WRAPPED] = GOVERNING,
    [OP_CONFIRM_WRAPPED] = GOVERNING,
    [OP_END_WRAPPING] = GOVERNING,
    [OP_FIND_VAULTS] = MEMBERS,
    [OP_DELETE_VAULT] = GOVERNING,
    [OP_UNDELETE_VAULT] = GOVERNING,
    [OP_UNDELETE] = " boss op ann ",
    [OP_HOLD] = GOVERNING,
    [OP_LIST_KEPT] = INSPECTING,
    [OP_COUNT_KEPT] = USERS,
    [OP_COMMIT_IN_PLACE] = " boss ann wes ",
    [OP_PURGE] = GOVERNING,
};

/* Rights come before the other fields are read, so that the entitled hear of something else. */
TEST(every_operation_is_denied_to_all_but_the_entitled) {
    static const char *const names[] = {"boss", "op", "ann", "cy", "wes", "web1", "bo", "gus", "depot", NULL};
    SCOPED(party) owner = join("ann", "lab");
    for (size_t i = 0; i < COUNT(names); i++) {
        SCOPED(wire) c = wire_open(depot, names[i]);
        AUTO_FREE char *word = xprintf(" %s ", names[i] ? names[i] : "a stranger");
        for (opcode op = OP_GET_ROSTERS; op < STORAGE_OP_END; op++) {
            fields_for_vault(&c.fields, owner.head);
            if (op == OP_LIST_VAULTS || op == OP_FIND_VAULTS)
                FIELDS_NUMBERS(&c.fields, NULL, 0);
            if (op == OP_PRUNE)
                FIELDS_NUMBERS(&c.fields, NULL, 3600);
            if (op == OP_PRUNE_TO_LIMIT)
                FIELDS_NUMBERS(&c.fields, NULL, 3600, true, UNUSED_BYTES, 0);
            if (op == OP_GET_ACCESS_LOG)
                FIELDS_NUMBERS(&c.fields, NULL, 0, 0, 0, 0, 0);
            if (op == OP_CHECK)
                FIELDS_NUMBERS(&c.fields, NULL, false, 1, 0, 0);
            status result = wire_call(&c, op);
            if (!entitled[op]) {
                assert_true(result == ERR_USAGE || result == ERR_DENIED);
                continue;
            }
            assert_int_not_equal(result, ERR_UNAVAILABLE);
            if ((result == ERR_DENIED) != !strstr(entitled[op], word))
                fail_msg("operation %d gave%s%s", op, word, status_name(result));
        }
    }
}

/* Notes the outcome, without the name of the vault. */
static void note(buf *transcript, const party *p, status result) {
    size_t start = transcript->n, length = strlen(p->head->name);
    buf_u8(transcript, (uint8_t)result);
    buf_blob(transcript, buf_span(&p->c.reply));
    uint8_t *name = memmem(transcript->p + start, transcript->n - start, p->head->name, length);
    if (name && result != OK)
        memset(name, '?', length);
}

static void note_figures(buf *transcript, party *p) {
    FIELDS_NUMBERS(&p->c.fields, NULL, false, 1, 0, 1000000);
    note(transcript, p, wire_call(&p->c, OP_CHECK));
    FIELDS_NUMBERS(&p->c.fields, p->head, 2);
    assert_ok(wire_call(&p->c, OP_PLAN_WRAPPING));
    note(transcript, p, OK);
    FIELDS_NUMBERS(&p->c.fields, NULL, 0, true, UNUSED_BYTES, 0);
    assert_ok(wire_call(&p->c, OP_PRUNE_TO_LIMIT));
    note(transcript, p, OK);
    FIELDS_NUMBERS(&p->c.fields, NULL, 0);
    note(transcript, p, wire_call(&p->c, OP_PRUNE));
    fields_for_vault(&p->c.fields, p->head);
    note(transcript, p, wire_call(&p->c, OP_STATS));
    buf_value(&p->c.fields, (digest){0});
    note(transcript, p, wire_call(&p->c, OP_VAULT_INFO));
}

static void note_samples(buf *transcript, party *p) {
    for (uint64_t parts = 2; parts < 8; parts++)
        for (uint64_t part = 0; part < parts; part++) {
            FIELDS_NUMBERS(&p->c.fields, NULL, false, parts, part, 1000000);
            note(transcript, p, wire_call(&p->c, OP_CHECK));
        }
}

static void note_lookups(buf *transcript, party *p, const digest *id) {
    digest recipe;
    fields_have(&p->c.fields, p->head, false, id);
    note(transcript, p, wire_call(&p->c, OP_HAVE));
    fields_one_id(&p->c.fields, p->head, id);
    note(transcript, p, wire_call(&p->c, OP_GET_PACKAGES));
    fields_for_vault(&p->c.fields, p->head);
    buf_value(&p->c.fields, (digest){0});
    buf_digests(&p->c.fields, id, 1);
    assert_ok(wire_call(&p->c, OP_GET_SUBSTITUTIONS));
    note(transcript, p, OK);
    note(transcript, p, party_put_object(p, OBJECT_RECIPE, id, 0, &recipe));
}

static uint64_t stored_bytes(void) {
    SCOPED(wire) c = wire_open(depot, "op");
    assert_ok(wire_call(&c, OP_TOTALS));
    reader in = reader_of(buf_span(&c.reply));
    rd_var(&in, UINT64_MAX);
    return rd_var(&in, UINT64_MAX);
}

/* Everything that the member can find out about a package. Returns what uploading it added to the store. */
static uint64_t probe(const char *name, span package, buf *transcript) {
    static const uint8_t filler[60 * KIB];
    SCOPED(party) p = join(name, name);
    digest id = sha256(package);
    note_lookups(transcript, &p, &id);
    assert_ok(party_put_package(&p, SPAN_OF(filler)));
    assert_status(party_put_package(&p, package), ERR_FULL);
    note(transcript, &p, ERR_FULL);
    note_figures(transcript, &p);
    uint64_t before = stored_bytes();
    assert_ok(party_put_package(&p, package));
    note(transcript, &p, OK);
    uint64_t growth = stored_bytes() - before;
    note_samples(transcript, &p);
    note_lookups(transcript, &p, &id);
    note_figures(transcript, &p);
    return growth;
}

TEST(replies_are_the_same_whether_or_not_another_vault_holds_the_data) {
    static const uint8_t package[50 * KIB] = {1};
    SCOPED(buf) alone = {0};
    SCOPED(buf) shared = {0};
    SCOPED(party) other = join("bo", "bo");
    assert_true(probe("one", SPAN_OF(package), &alone) >= sizeof package);
    assert_ok(party_put_package(&other, SPAN_OF(package)));
    assert_int_equal(probe("two", SPAN_OF(package), &shared), 0);
    assert_int_equal(alone.n, shared.n);
    assert_memory_equal(alone.p, shared.p, alone.n);
}

TEST(an_id_is_not_enough_to_read_or_refer_to_anything) {
    span package = span_text("ann's package");
    digest id = sha256(package), recipe, root, unused;
    SCOPED(party) ann = join("ann", "lab");
    SCOPED(party) bo = join("bo", "bo");
    assert_ok(party_put_package(&ann, package));
    assert_ok(party_put_object(&ann, OBJECT_RECIPE, &id, 1, &recipe));
    assert_ok(party_put_object(&ann, OBJECT_SNAPSHOT, &recipe, 1, &root));
    assert_true(span_equal(party_get_package(&ann, &id), package));
    fields_get_object(&ann.c.fields, ann.head, &root);
    assert_ok(wire_call(&ann.c, OP_GET_OBJECTS));
    assert_int_equal(ann.c.reply.p[0], 2);

    assert_int_equal(party_get_package(&bo, &id).n, 0);
    assert_int_equal(party_get_package(&bo, &recipe).n, 0);
    fields_get_object(&bo.c.fields, bo.head, &root);
    assert_ok(wire_call(&bo.c, OP_GET_OBJECTS));
    assert_int_equal(bo.c.reply.n, 1);
    assert_status(party_put_object(&bo, OBJECT_RECIPE, &id, 2, &unused), ERR_MISSING_REFERENCE);
    assert_status(party_put_object(&bo, OBJECT_SNAPSHOT, &recipe, 2, &unused), ERR_MISSING_REFERENCE);
    fields_commit(&bo.c.fields, bo.head, bo.slot, &bo.key, &root);
    assert_status(wire_call(&bo.c, OP_COMMIT), ERR_MISSING_REFERENCE);

    assert_ok(party_put_package(&bo, package));
    assert_ok(party_put_object(&bo, OBJECT_RECIPE, &id, 2, &unused));
    assert_true(span_equal(party_get_package(&bo, &id), package));
}

TEST(a_package_or_an_object_under_a_false_id_is_refused) {
    span honest = span_text("what the id stands for"), poison = span_text("something else");
    digest id = sha256(honest);
    SCOPED(party) ann = join("ann", "lab");
    fields_put_package(&ann.c.fields, ann.head, poison, &id);
    assert_status(wire_upload(&ann.c, OP_PUT_PACKAGES, poison), ERR_DAMAGED);
    assert_int_equal(party_has(&ann, false, &id), HAVE_NO);
    fields_put_package(&ann.c.fields, ann.head, honest, &id);
    assert_ok(wire_upload(&ann.c, OP_PUT_PACKAGES, honest));

    SCOPED(buf) bytes = {0};
    digest other = forge_object(&bytes, OBJECT_DIRECTORY, NULL, 1, 3);
    digest own = forge_object(&bytes, OBJECT_DIRECTORY, NULL, 1, 4);
    fields_put_object(&ann.c.fields, ann.head, &other, buf_span(&bytes));
    assert_status(wire_call(&ann.c, OP_PUT_OBJECTS), ERR_DAMAGED);
    assert_int_equal(party_has(&ann, true, &other), HAVE_NO);
    fields_reseal(&ann.c.fields, ann.head, &other, buf_span(&bytes));
    assert_status(wire_call(&ann.c, OP_RESEAL), ERR_DAMAGED);
    fields_put_object(&ann.c.fields, ann.head, &own, buf_span(&bytes));
    assert_ok(wire_call(&ann.c, OP_PUT_OBJECTS));
}

TEST(a_writer_cannot_test_for_or_use_what_another_writer_holds) {
    span package = span_text("web1's package");
    digest id = sha256(package), recipe, root, unused;
    SCOPED(party) first = join("web1", "lab");
    SCOPED(party) owner = join("ann", "lab");
    assert_ok(party_put_package(&first, package));
    assert_ok(party_put_object(&first, OBJECT_RECIPE, &id, 5, &recipe));
    assert_ok(party_put_object(&first, OBJECT_SNAPSHOT, &recipe, 5, &root));
    assert_int_equal(party_has(&first, false, &id), HAVE_YES);
    assert_int_equal(party_has(&owner, true, &recipe), HAVE_YES);
    static const char *const others[] = {"web2", "wes"};
    for (size_t i = 0; i < COUNT(others); i++) {
        SCOPED(party) p = join(others[i], "lab");
        assert_int_equal(party_has(&p, false, &id), HAVE_NO);
        assert_int_equal(party_has(&p, true, &recipe), HAVE_NO);
        assert_status(party_put_object(&p, OBJECT_RECIPE, &id, 6, &unused), ERR_MISSING_REFERENCE);
        assert_status(party_put_object(&p, OBJECT_SNAPSHOT, &recipe, 6, &unused), ERR_MISSING_REFERENCE);
        fields_commit(&p.c.fields, p.head, p.slot, &p.key, &root);
        assert_status(wire_call(&p.c, OP_COMMIT), ERR_MISSING_REFERENCE);
        fields_commit(&p.c.fields, p.head, first.slot, &first.key, &root);
        assert_status(wire_call(&p.c, OP_COMMIT), ERR_DENIED);
    }
    fields_commit(&first.c.fields, first.head, first.slot, &first.key, &root);
    assert_ok(wire_call(&first.c, OP_COMMIT));
}

/* Commits a snapshot whose one recipe names the package. */
static void commit_package(party *p, const digest *id, uint8_t salt) {
    digest recipe, root;
    assert_ok(party_put_object(p, OBJECT_RECIPE, id, salt, &recipe));
    assert_ok(party_put_object(p, OBJECT_SNAPSHOT, &recipe, salt, &root));
    fields_commit(&p->c.fields, p->head, p->slot, &p->key, &root);
    assert_ok(wire_call(&p->c, OP_COMMIT));
}

TEST(a_prune_does_not_tell_a_writer_what_another_uses) {
    const span packages[] = {span_text("web1's own"), span_text("the owner's, which only web2 uploaded"),
                             span_text("nobody's")};
    const digest ids[] = {sha256(packages[0]), sha256(packages[1]), sha256(packages[2])};
    SCOPED(party) first = join("web1", "lab");
    SCOPED(party) guesser = join("web2", "lab");
    SCOPED(party) owner = join("ann", "lab");
    assert_ok(party_put_package(&first, packages[0]));
    commit_package(&first, &ids[0], 10);
    for (size_t i = 0; i < COUNT(packages); i++)
        assert_ok(party_put_package(&guesser, packages[i]));
    assert_ok(party_commit(&guesser, 11));
    commit_package(&owner, &ids[1], 12);
    for (int round = 0; round < 2; round++) {
        FIELDS_NUMBERS(&owner.c.fields, NULL, 3600);
        assert_ok(wire_call(&owner.c, OP_PRUNE));
        for (size_t i = 0; i < COUNT(packages); i++) {
            assert_int_equal(party_has(&guesser, false, &ids[i]), HAVE_NO);
            assert_int_equal(span_equal(party_get_package(&owner, &ids[i]), packages[i]), i < 2);
        }
        assert_int_equal(party_has(&first, false, &ids[0]), HAVE_YES);
    }
}

TEST(the_quota_does_not_tell_a_writer_what_another_holds) {
    static const uint8_t package[60 * KIB] = {2};
    SCOPED(party) first = join("web1", "farm");
    SCOPED(party) second = join("web2", "farm");
    assert_ok(party_put_package(&first, SPAN_OF(package)));
    assert_status(party_put_package(&second, SPAN_OF(package)), ERR_FULL);
    assert_ok(party_put_package(&first, SPAN_OF(package)));
}

TEST(a_writer_cannot_read_replace_or_delete_even_its_own) {
    SCOPED(party) host = join("web1", "lab");
    SCOPED(party) owner = join("ann", "lab");
    SCOPED(buf) bytes = {0};
    digest root = forge_object(&bytes, OBJECT_SNAPSHOT, NULL, 1, 7);
    fields_put_object(&host.c.fields, host.head, &root, buf_span(&bytes));
    assert_ok(wire_call(&host.c, OP_PUT_OBJECTS));
    digest id = fields_commit(&host.c.fields, host.head, host.slot, &host.key, &root);
    assert_ok(wire_call(&host.c, OP_COMMIT));

    bytes.p[bytes.n - 1] ^= 1;
    fields_put_object(&host.c.fields, host.head, &root, buf_span(&bytes));
    assert_ok(wire_call(&host.c, OP_PUT_OBJECTS));
    fields_reseal(&host.c.fields, host.head, &root, buf_span(&bytes));
    assert_status(wire_call(&host.c, OP_RESEAL), ERR_DENIED);
    bytes.p[bytes.n - 1] ^= 1;
    fields_get_object(&host.c.fields, host.head, &root);
    assert_status(wire_call(&host.c, OP_GET_OBJECTS), ERR_DENIED);
    fields_get_object(&owner.c.fields, owner.head, &root);
    assert_ok(wire_call(&owner.c, OP_GET_OBJECTS));
    assert_non_null(memmem(owner.c.reply.p, owner.c.reply.n, bytes.p, bytes.n));

    party *const both[] = {&host, &owner};
    for (size_t i = 0; i < COUNT(both); i++) {
        fields_one_id(&both[i]->c.fields, host.head, &id);
        assert_status(wire_call(&both[i]->c, OP_FORGET), both[i] == &host ? ERR_DENIED : OK);
        assert_int_equal(shell("test -f repo/%s", layout_snapshot(&host.head->vault, &id).s),
                         both[i] == &owner);
    }
}

static STATUS stage(party *p, const digest *id, span bytes) {
    put_wrapped_request request = {.vault = p->head->vault,
                                   .epoch = p->head->epoch,
                                   .ids = {.at = id, .n = 1},
                                   .packages = {.at = &bytes, .n = 1}};
    p->c.fields.n = 0;
    put_wrapped_request_encode(&request, &p->c.fields);
    return wire_upload(&p->c, OP_PUT_WRAPPED, bytes);
}

static STATUS confirm(party *p, const put_wrapped_reply *staged) {
    confirm_wrapped_request request = {.vault = p->head->vault,
                                       .count = 1,
                                       .containers = {{.name = staged->name, .size = staged->container.n}}};
    p->c.fields.n = 0;
    confirm_wrapped_request_encode(&request, &p->c.fields);
    return wire_call(&p->c, OP_CONFIRM_WRAPPED);
}

static STATUS begin_wrapping(party *p) {
    FIELDS_NUMBERS(&p->c.fields, p->head, p->head->epoch);
    return wire_call(&p->c, OP_BEGIN_WRAPPING);
}

/* It does not claim to be complete, since the vault has other packages. */
static STATUS end_wrapping(party *p) {
    FIELDS_NUMBERS(&p->c.fields, p->head, p->head->epoch, false);
    return wire_call(&p->c, OP_END_WRAPPING);
}

static bool reads_as(party *p, const digest *id, span expected) {
    SCOPED(get_packages_reply) reply = {0};
    fields_one_id(&p->c.fields, p->head, id);
    assert_ok(wire_call(&p->c, OP_GET_PACKAGES));
    assert_ok(get_packages_reply_decode(buf_span(&p->c.reply), 1, &reply));
    return span_equal(reply.pieces.at[0], expected);
}

/* The server cannot check wrapped bytes, so whoever may enter them can destroy the vault's data. */
TEST(nobody_else_can_take_a_step_of_the_owners_data_rekey) {
    span package = span_text("the shared form"), wrapped = span_text("any other bytes");
    digest id = sha256(package);
    SCOPED(party) owner = join("ann", "lab");
    SCOPED(put_wrapped_reply) staged = {0};
    assert_ok(party_put_package(&owner, package));
    assert_ok(begin_wrapping(&owner));
    assert_ok(stage(&owner, &id, wrapped));
    buf_set(&staged.storage, buf_span(&owner.c.reply));
    assert_ok(put_wrapped_reply_decode(buf_span(&staged.storage), &staged));

    static const char *const others[] = {"op", "cy", "wes", "web1", "bo", "gus"};
    for (size_t i = 0; i < COUNT(others); i++) {
        SCOPED(party) p = join(others[i], "lab");
        assert_status(begin_wrapping(&p), ERR_DENIED);
        assert_status(stage(&p, &id, wrapped), ERR_DENIED);
        assert_status(confirm(&p, &staged), ERR_DENIED);
        assert_status(end_wrapping(&p), ERR_DENIED);
    }
    SCOPED(party) other_owner = join("bo", "bo");
    assert_ok(begin_wrapping(&other_owner));
    assert_status(confirm(&other_owner, &staged), ERR_USAGE);
    assert_true(reads_as(&owner, &id, package));

    assert_ok(confirm(&owner, &staged));
    assert_ok(end_wrapping(&owner));
    assert_true(reads_as(&owner, &id, wrapped));
}

TEST(staging_does_not_get_round_the_quota) {
    static const uint8_t bytes[60 * KIB] = {3};
    SCOPED(party) owner = join("one", "one");
    assert_ok(begin_wrapping(&owner));
    for (int i = 0; i < 12; i++) {
        assert_ok(stage(&owner, &(digest){{1}}, SPAN_OF(bytes)));
        assert_int_equal(shell("test $(cat repo/%s* | wc -c) -lt 300000",
                               layout_prefix(BLOB_WRAPPED, &owner.head->vault).s),
                         0);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_operation_is_denied_to_all_but_the_entitled),
        cmocka_unit_test(replies_are_the_same_whether_or_not_another_vault_holds_the_data),
        cmocka_unit_test(an_id_is_not_enough_to_read_or_refer_to_anything),
        cmocka_unit_test(a_package_or_an_object_under_a_false_id_is_refused),
        cmocka_unit_test(a_writer_cannot_test_for_or_use_what_another_writer_holds),
        cmocka_unit_test(a_prune_does_not_tell_a_writer_what_another_uses),
        cmocka_unit_test(the_quota_does_not_tell_a_writer_what_another_holds),
        cmocka_unit_test(a_writer_cannot_read_replace_or_delete_even_its_own),
        cmocka_unit_test(nobody_else_can_take_a_step_of_the_owners_data_rekey),
        cmocka_unit_test(staging_does_not_get_round_the_quota)};
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
