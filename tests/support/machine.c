#include "support/machine.h"

#include "catalog/image.h"
#include "catalog/outbox.h"
#include "catalog/sql.h"
#include "client/identity_file.h"
#include "journal/checkpoint.h"
#include "journal/turn.h"
#include "support/check.h"

void machine_free(machine *m) {
    session_free(&m->s);
    repository_free(&m->repo);
    free(m->cache);
    *m = (machine){0};
}

static STATUS open_catalog(const world *w, const char *name, machine *out) {
    out->cache = xprintf("%s/%s.cache", w->root, name);
    TRY(repository_locate(w->repo, &out->repo));
    out->repo.is_url = true;
    out->repo.cache_directory = out->cache;
    return repository_open(&out->repo);
}

status machine_open(const world *w, const char *name, const char *user, machine *out) {
    TRY(open_catalog(w, name, out));
    session_options options = {.address = w->repo, .cache_directory = out->cache, .located = &out->repo};
    if (!user)
        return session_open_founder(&out->s, &options, &w->custody.authority);
    AUTO_FREE char *file = xprintf("%s/%s.id", w->root, user);
    SCOPED(identity) me = {0};
    TRY(identity_load(file, &me));
    return session_open(&out->s, &options, &me);
}

/* Runs the line of shell beside the machine's catalog, if it has ever had one. */
static void beside_catalog(const char *name, const char *line) {
    if (shell("shopt -s nullglob; for place in %s.cache/*/; do cd $place && %s; done", name, line) != 0)
        INSIST(failure(ERR_FAILED, "this failed for %s: %s", name, line));
}

void machine_delete_catalog(const char *name) {
    beside_catalog(name, "rm -f catalog-*.db");
}

void machine_save_catalog(const char *name) {
    beside_catalog(name, "rm -f saved-* && for f in catalog-*; do cp $f saved-$f; done");
}

void machine_roll_back_catalog(const char *name) {
    beside_catalog(name, "rm -f catalog-* && for f in saved-*; do cp $f ${f#saved-}; done");
}

int64_t machine_outbox_bytes(const machine *m) {
    OWNED(db) conn = NULL;
    outbox_totals totals;
    INSIST(catalog_read(m->repo.catalog, &conn));
    INSIST(outbox_read_totals(conn, &totals));
    return totals.bytes;
}

static status append_section(void *image, span section) {
    buf_blob(image, section);
    return OK;
}

/* Without the runs, which a rebase may leave otherwise than a replay does. Nothing is committed. */
static buf image_of(const machine *m) {
    OWNED(db) conn = NULL;
    buf image = {0};
    assert_ok(catalog_write(m->repo.catalog, &conn));
    assert_ok(db_run_script(conn, "DELETE FROM runs; UPDATE objects SET run = 0; UPDATE owners SET run = 0"));
    assert_ok(image_export(conn, false, append_section, &image));
    return image;
}

/* Returns how many entries the new catalog applied after the image from which it started. */
static uint64_t assert_new_catalog_has(const world *w, span image) {
    SCOPED(machine) newcomer = {0};
    journal_position position;
    machine_delete_catalog("newcomer");
    assert_ok(open_catalog(w, "newcomer", &newcomer));
    assert_ok(journal_require_unbroken(newcomer.repo.journal));
    SCOPED(buf) found = image_of(&newcomer);
    assert_int_equal(found.n, image.n);
    assert_memory_equal(found.p, image.p, image.n);
    assert_ok(position_get(newcomer.repo.catalog, &position));
    return position.backlog_entries;
}

void assert_catalogs_agree(const world *w, machine *writer) {
    journal_position position;
    assert_ok(journal_flush(writer->repo.journal));
    assert_ok(position_get(writer->repo.catalog, &position));
    SCOPED(buf) image = image_of(writer);
    assert_int_equal(shell("rm -rf repo/checkpoints"), 0);
    assert_int_equal(assert_new_catalog_has(w, buf_span(&image)), position.number - position.line.start);
    assert_ok(journal_checkpoint(writer->repo.journal));
    assert_int_equal(assert_new_catalog_has(w, buf_span(&image)), 0);
}
