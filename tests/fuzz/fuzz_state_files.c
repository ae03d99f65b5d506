/* What a promotion reads from a state directory, which may be a copy of another machine's. */
#include "access/roster_archive.h"
#include "base/file.h"
#include "client/suspensions.h"
#include "client/vault.h"
#include "fuzz/harness.h"
#include "fuzz/scratch.h"
#include "os/atomic_file.h"
#include "support/team.h"

static last_seen_files files;

/* It takes the file away. */
static void seed_file(const char *name) {
    AUTO_FREE char *path = xprintf("%s/%s", files.directory, name);
    SCOPED(buf) bytes = {0};
    INSIST(file_read(path, MIB, &bytes));
    seed(buf_span(&bytes));
    INSIST(file_remove(path));
}

static void seed_archive(team *t) {
    SCOPED(archive_writer) archive = {.state_directory = files.directory};
    team_grow_in_format_2(t);
    team_publish(t, team_draft(t));
    INSIST(archive_add(&archive, t->roster));
    INSIST(archive_flush(&archive));
    AUTO_FREE char *name = xprintf("rosters/%s", archive.name);
    seed_file(name);
}

void fuzz_start(void) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) lab = {0};
    files.directory = xstrdup(scratch_directory());
    seed_archive(&t);
    epoch_prepare(&lab, &t, NULL, "lab", ALICE, "bob");
    epoch_issue(&lab, &t, NULL, ALICE);
    last_seen link = {.vault = lab.record.vault, .number = 1, .hash = lab.record.hash, .promotions = 1};
    last_seen_advance_with(&files, "vault-lab", &link, buf_span(&lab.record.bytes));
    seed_file("vault-lab");
}

static void put_file(const char *name, span bytes) {
    AUTO_FREE char *path = xprintf("%s/%s", files.directory, name);
    INSIST(file_write(path, &bytes, 1, 0600, FILE_REPLACE));
}

void fuzz_one(span input) {
    SCOPED(roster_pool) pool = {0};
    SCOPED(seen_records) records = {0};
    SCOPED(suspensions) statements = {0};
    put_file("rosters/input", input);
    put_file("vault-lab", input);
    put_file("suspension-1", input);

    /* A damaged file is passed over, so only one of a later release stops these. */
    const status results[] = {roster_pool_load(&pool, files.directory, "the input"),
                              vaults_recall(&files, &records), suspensions_recall(&files, &statements)};
    for (size_t i = 0; i < COUNT(results); i++)
        EXPECT(results[i] == OK || results[i] == ERR_NEWER);
    vec_each (each, &pool.all) {
        OWNED(team_roster) r = NULL;
        if (decoded(roster_pool_get(&pool, &(*each)->hash, &r)))
            EXPECT(digest_equal(&r->hash, &(*each)->hash));
    }
    vec_each (seen, &records)
        EXPECT(strcmp(seen->record.name, "lab") == 0);
}
