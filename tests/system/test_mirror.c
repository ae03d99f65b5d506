/* Mirrors, below the command line: what an update costs, and what a mirror's reader cannot do. */
#include "client/requests.h"
#include "journal/turn.h"
#include "server/mirror/mirror.h"
#include "store/wrapper.h"
#include "support/check.h"
#include "support/team.h"
#include "support/world.h"

typedef struct {
    store_wrapper wrapper;
    _Atomic size_t *requests;
} tallied_store;

static store *tally(store *s) {
    ++*((tallied_store *)s)->requests;
    return wrapper_inner(s);
}

static status tallied_put(store *s, const store_upload *upload) {
    store *inner = tally(s);
    return inner->methods->put(inner, upload);
}

static status tallied_get(store *s, const char *name, size_t max, buf *out) {
    return store_get(tally(s), name, max, out);
}

static status tallied_read(store *s, const char *name, uint64_t offset, const store_stretch *stretches,
                           size_t count) {
    return store_read(tally(s), name, offset, stretches, count);
}

static status tallied_list_page(store *s, store_listing *pages) {
    if (!pages->position)
        tally(s);
    return wrapper_list_page(s, pages);
}

static status tallied_remove(store *s, const char *name) {
    return store_remove(tally(s), name);
}

/* From now on its one store counts every call, and passes for a bucket. */
static void count_requests(repository *repo, _Atomic size_t *requests) {
    static const store_methods methods = {.put = tallied_put,
                                          .get = tallied_get,
                                          .read = tallied_read,
                                          .list_page = tallied_list_page,
                                          .remove = tallied_remove,
                                          .space = wrapper_space,
                                          .close = wrapper_close};
    tallied_store *tallied = xcalloc(1, sizeof *tallied);
    wrapper_init(&tallied->wrapper, &methods, repo->home);
    tallied->requests = requests;
    tallied->wrapper.base.abilities.remote = tallied->wrapper.base.abilities.lists_in_bulk = true;
    repo->home = repo->data = repo->keys = &tallied->wrapper.base;
}

/* Returns how many requests it took, with the two that read `config`. */
static size_t update(const world *w) {
    _Atomic size_t requests = 2;
    SCOPED(repository) target = {0};
    SCOPED(repository) source = {0};
    reed_mirror_result report = {0};
    assert_ok(repository_locate(w->repo, &source));
    assert_ok(repository_relocate("mirror", &(locations){0}, &target));
    count_requests(&source, &requests);
    count_requests(&target, &requests);
    assert_ok(mirror_update(&source, &target, &(mirror_plan){0}, &report));
    return requests;
}

static world *mirrored_world(void) {
    world *w = world_new(NULL);
    world_add_user(w, "ann", ADMIN_ATTRIBUTE);
    write_random_file("data/file", 1, 50000);
    assert_ok(backup_path(&w->admin, "admin", "data", NULL));
    update(w);
    return w;
}

TEST(an_update_with_nothing_to_do_takes_few_requests_even_without_its_cache) {
    enum { LIMIT = 20, FURTHER_PAGES_OF_A_LISTING = 4 };
    OWNED(world) w = mirrored_world();
    assert_in_range(update(w), 1, LIMIT - FURTHER_PAGES_OF_A_LISTING);
    assert_int_equal(shell("rm -r cache"), 0);
    assert_in_range(update(w), 1, LIMIT - FURTHER_PAGES_OF_A_LISTING);
}

static status add_nothing(journal_turn *turn, void *context) {
    (void)turn;
    (void)context;
    return OK;
}

TEST(not_even_an_admin_can_change_a_mirror) {
    OWNED(world) w = mirrored_world();
    SCOPED(session) ann = {0};
    SCOPED(vault) created = {0};
    assert_int_equal(shell("cp -a mirror before"), 0);
    assert_ok(world_login(w, "ann", "mirror", &ann));
    assert_status(vault_create(&ann, "new", &(vault_change){0}, &created), ERR_FAILED);
    assert_message("is a mirror");
    assert_ok(restore_path(&ann, "admin", NULL, "data", "out"));

    SCOPED(repository) mirror = {0};
    assert_ok(repository_locate("mirror", &mirror));
    assert_ok(repository_open(&mirror));
    assert_status(journal_transact(mirror.journal, TURN_UPLOAD, add_nothing, NULL), ERR_FAILED);
    assert_status(repository_put_authority(&mirror, span_text("")), ERR_FAILED);
    assert_status(repository_write_config(&mirror), ERR_FAILED);
    assert_status(store_remove(mirror.keys, layout_roster(1).s), ERR_FAILED);
    assert_int_equal(shell("diff -r before mirror"), 0);
}

/* The store goes back to before a revocation, and calls itself a mirror so that nobody holds it against them.
 */
TEST(a_store_cannot_hide_a_rollback_by_calling_itself_a_mirror) {
    OWNED(world) w = mirrored_world();
    SCOPED(session) ann = {0};
    assert_int_equal(shell("reed -q user revoke ann && rm -r repo && cp -a mirror repo"), 0);
    assert_status(world_login(w, "ann", NULL, &ann), ERR_DAMAGED);
    assert_message("this machine has seen the live repository there");
}

TEST(the_mark_is_under_the_checksum) {
    OWNED(world) w = mirrored_world();
    SCOPED(repository) unmarked = {0};
    assert_int_equal(shell("sed -i '/\"mirror\"/d' '%s'/mirror/{,spare/}config", w->root), 0);
    assert_status(repository_locate("mirror", &unmarked), ERR_DAMAGED);
}

RUN_TESTS(cmocka_unit_test(an_update_with_nothing_to_do_takes_few_requests_even_without_its_cache),
          cmocka_unit_test(not_even_an_admin_can_change_a_mirror),
          cmocka_unit_test(a_store_cannot_hide_a_rollback_by_calling_itself_a_mirror),
          cmocka_unit_test(the_mark_is_under_the_checksum))
