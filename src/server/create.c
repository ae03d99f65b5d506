/* Making a new repository. */
#include "base/file.h"
#include "catalog/meta.h"
#include "server/first_line.h"
#include "store/dispersal/dispersal.h"

typedef struct {
    const store *s;
    bool is_home;
} candidate_store;

static status refuse_any_blob(void *context, const store_item *item) {
    const candidate_store *candidate = context;
    /* A directory into which a repository moves back has always had these. */
    if (candidate->is_home && layout_parse(item->name).kind == BLOB_CONFIG)
        return OK;
    const store *in_use = candidate->s;
    return failure(ERR_FAILED, "%s is in use: it holds %s. To take it over, run: reed recover", in_use->url,
                   item->name);
}

static STATUS require_unused(const repository *repo, store *s) {
    candidate_store candidate = {.s = s};
    if (!store_is_dispersed(s)) {
        TRY(refuse_lone_site(s));
        candidate.is_home = repository_is_at_home(repo, s);
    }
    for (size_t i = 0; i < LAYOUT_ROOT_COUNT; i++)
        TRY(store_list(s, layout_roots[i], refuse_any_blob, &candidate));
    return OK;
}

status repository_require_unused_stores(const repository *repo) {
    TRY(require_unused(repo, repo->data));
    return repo->keys == repo->data ? OK : require_unused(repo, repo->keys);
}

static STATUS drop_move_claim(store *s) {
    status result = store_require_byte(s, layout_move_claim().s, 0);
    if (result == ERR_NOT_FOUND)
        return OK;
    return store_remove(s, layout_move_claim().s);
}

status repository_drop_move_claims(const repository *repo) {
    TRY(drop_move_claim(repo->data));
    return repo->keys == repo->data ? OK : drop_move_claim(repo->keys);
}

status repository_try_stores(const repository *repo) {
    bool honours_put_if_absent;
    if (repo->data != repo->keys)
        TRY(store_probe(repo->data, &honours_put_if_absent));
    TRY(store_probe(repo->keys, &honours_put_if_absent));
    if (!honours_put_if_absent && !repo->has_single_writer)
        return failure(
            ERR_FAILED,
            "%s. The key store needs that, to keep two writers from undoing each other's work. Use a service "
            "that supports conditional writes, or promise that only one machine will write, with "
            "--single-writer to init or recover",
            status_message());
    return OK;
}

status repository_prepare(const char *address, const locations *where, repository *out) {
    bool has_config;
    status_saved located;
    status_save(&located, repository_relocate_anew(address, where, out));
    if (!out->home)
        return status_restore(&located);
    TRY(repository_has_config(out, &has_config));
    if (has_config)
        return failure(ERR_FAILED, "%s is in use: it has a file called config, as a repository does",
                       out->address);
    if (located.code != OK)
        return status_restore(&located);

    if (out->where.sites.n)
        TRY(dispersal_create(&out->where.sites, out->where.need, out->has_single_writer));
    TRY(repository_open_stores(out));
    TRY(repository_require_unused_stores(out));
    TRY(repository_try_stores(out));
    TRY(repository_drop_move_claims(out));
    if (!out->is_url)
        TRY(make_directories(out->address, 0777));
    /* A database may be another repository's, and that must be known before anything is stored. */
    return out->where.catalog ? repository_open_for_filling(out, CATALOG_NEW) : OK;
}

static STATUS make_catalog(repository *repo, uint32_t roster_number) {
    bool is_unfinished = repo->catalog != NULL;
    if (is_unfinished)
        repo->journal = repository_journal_for(repo, repo->catalog);
    else
        TRY(repository_open_for_filling(repo, CATALOG_REBUILD));
    OWNED(db) conn = NULL;
    TRY(catalog_write(repo->catalog, &conn));
    if (is_unfinished)
        meta_insert(conn, &repo->id);
    meta_set_roster_hint(conn, roster_number);
    position_note_store_tried(conn);
    return db_commit(conn);
}

status repository_create(repository *repo, const team_roster *first, span sealed_keyring) {
    const member *founder = &first->members.at[0];
    repo->id = first->repository;
    TRY(repository_put_first(repo, layout_roster(1).s, buf_span(&first->bytes)));
    TRY(store_put(repo->keys, layout_keyring(1, &founder->keys_hash).s, &sealed_keyring, 1));
    TRY(make_catalog(repo, first->number));
    return repository_start_journal(repo);
}
