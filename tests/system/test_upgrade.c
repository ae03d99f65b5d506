/* Raising a repository's format, and what the server takes in each format. */
#include "client/admin/upgrade.h"
#include "client/read/object_reader.h"
#include "client/rekey.h"
#include "support/check.h"
#include "support/fixture.h"
#include "support/hostile.h"

DEFINE_OWNED(hostile, hostile_free)

static fixture *fixture_in_format_1(void) {
    world_use_format(FORMAT_1);
    return fixture_new("bob");
}

static status upgrade(void *context) {
    SCOPED(roster_change) change = world_roster_change(context);
    format_change done;
    return repository_upgrade(&change, false, &done);
}

static STATUS put_empty_recipe(hostile *writer, uint8_t version) {
    SCOPED(object) recipe = {.kind = OBJECT_RECIPE, .version = version};
    hostile_object(writer, &recipe, NULL);
    status result = request_batch_send(writer->s.storage, &writer->objects);
    request_batch_free(&writer->objects);
    writer->objects = (request_batch){0};
    return result;
}

TEST(a_writer_cannot_plant_an_object_of_format_2_in_format_1) {
    world_use_format(FORMAT_1);
    OWNED(hostile) writer = hostile_new();
    assert_status(put_empty_recipe(writer, FORMAT_2), ERR_USAGE);
    assert_message("is in format 1");
    assert_ok(put_empty_recipe(writer, FORMAT_1));
    assert_ok(upgrade(writer->w));
    assert_ok(put_empty_recipe(writer, FORMAT_2));
}

static STATUS commit(const hostile *writer, const snapshot *root) {
    SCOPED(buf) bytes = {0};
    snapshot_write(root, &bytes);
    return ask_commit(writer->s.storage,
                      &(commit_request){.vault = writer->v.id, .snapshot = buf_span(&bytes)});
}

TEST(nor_a_snapshot) {
    world_use_format(FORMAT_1);
    OWNED(hostile) writer = hostile_new();
    digest top = LISTING(writer, tiny_file("file"));
    digest summary_id = hostile_summary(writer, &top);
    snapshot root = hostile_sign(writer, &summary_id, 0);
    hostile_commit(writer, &root);
    root.version = FORMAT_2;
    snapshot_sign(&root, &writer->s.me.sign);
    assert_status(commit(writer, &root), ERR_USAGE);
    assert_message("is in format 1");
    assert_ok(upgrade(writer->w));
    assert_ok(commit(writer, &root));
}

TEST(an_admin_with_the_authority_cannot_lower_the_format) {
    OWNED(fixture) f = fixture_in_format_1();
    session *admin = &f->w->admin;
    assert_ok(upgrade(f->w));
    sign_pair root;
    authority_root(&f->w->custody.authority, 1, &root);
    OWNED(team_roster) draft = roster_draft(admin->roster);
    draft->version = FORMAT_1;
    assert_ok(roster_sign(draft, &admin->me.sign, &root, &root));
    put_roster_request request = {.roster = buf_span(&draft->bytes)};
    assert_status(ask_put_roster(admin->storage, &request), ERR_DAMAGED);
    assert_message("earlier format");

    /* Nor does a client take it from a server that has. */
    SCOPED(buf) reply = {0};
    get_rosters_reply_encode(&(get_rosters_reply){.newest = draft->number}, &reply);
    blob_list_append(&reply, request.roster);
    assert_ok(session_refresh(&f->ann));
    intercept(&f->ann, (interception){OP_GET_ROSTERS, .reply = &reply});
    assert_status(session_refresh(&f->ann), ERR_DAMAGED);
    assert_message("earlier format");
}

static uint8_t version_of_latest(fixture *f) {
    SCOPED(history) saved = {0};
    history_item *latest;
    assert_ok(history_load(&f->ann, "lab", may_read, &saved));
    assert_ok(history_find(&saved, "latest", &latest));
    SCOPED(object_reader) objects = {.v = &f->v};
    SCOPED(object) top = {0};
    assert_ok(object_reader_get(&objects, &latest->root.summary, NULL, &top));
    assert_true(latest->root.version <= top.version);
    return top.version;
}

TEST(a_backup_that_runs_during_the_upgrade_finishes_in_format_1) {
    OWNED(fixture) f = fixture_in_format_1();
    intercept(&f->ann, (interception){OP_PUT_OBJECTS, .before = upgrade, .context = f->w});
    fixture_back_up(f, 2);
    assert_int_equal(session_format(&f->w->admin), FORMAT_2);
    assert_int_equal(version_of_latest(f), FORMAT_1);
    assert_true(fixture_restores(f, "bob"));
    fixture_back_up(f, 3);
    assert_int_equal(version_of_latest(f), FORMAT_2);
    assert_true(fixture_restores(f, "bob"));
}

/* Release 1.0 drops what it cannot read in an active rekey. Objects of format 2 become old only by a record
 * that names a roster of format 2, which that release cannot verify. */
TEST(after_the_upgrade_no_key_record_rests_on_a_roster_of_format_1) {
    OWNED(fixture) f = fixture_in_format_1();
    SCOPED(vault) v = {0};
    SCOPED(rekey_report) report = {0};
    assert_ok(vault_open(&f->ann, "lab", &v));
    intercept(&f->ann, (interception){OP_PUT_RECORD, .before = upgrade, .context = f->w});
    assert_ok(vault_rekey(&v, &(vault_change){.lazy = true}, &report));
    assert_int_equal(session_format(&f->ann), FORMAT_2);
    assert_int_equal(vault_head(&v)->roster_number, f->w->admin.roster->number);
}

TEST(a_feature_of_format_2_names_the_way_there) {
    OWNED(fixture) f = fixture_in_format_1();
    assert_status(session_require_format(&f->w->admin, FORMAT_2, "this feature"), ERR_USAGE);
    assert_message("this feature needs format 2");
    assert_message("reed upgrade");
    assert_ok(upgrade(f->w));
    assert_ok(session_require_format(&f->w->admin, FORMAT_2, "this feature"));
}

RUN_TESTS(cmocka_unit_test(a_writer_cannot_plant_an_object_of_format_2_in_format_1),
          cmocka_unit_test(nor_a_snapshot),
          cmocka_unit_test(an_admin_with_the_authority_cannot_lower_the_format),
          cmocka_unit_test(a_backup_that_runs_during_the_upgrade_finishes_in_format_1),
          cmocka_unit_test(after_the_upgrade_no_key_record_rests_on_a_roster_of_format_1),
          cmocka_unit_test(a_feature_of_format_2_names_the_way_there))
