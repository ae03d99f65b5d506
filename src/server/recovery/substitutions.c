/* Entering one vault's substitutions, and which of their packages it had retired. */
#include "catalog/claims.h"
#include "catalog/objects.h"
#include "server/recovery/rebuild.h"

enum { SUBSTITUTIONS_PER_PAGE = 4096 };

static STATUS add_substitution(rebuilt_vault *vault, const digest *id, const digest *replaces) {
    *vec_push(&vault->substitutions) = (stored_substitution){.id = *id, .replaces = *replaces};
    return diskmap_put(&vault->substituted, SPAN_OF(*replaces), span_text(""));
}

static STATUS add_known(catalog_rebuild *rebuild, const placed_object *known) {
    int64_t package = substitution_replaces(&known->row);
    AUTO_FREE digests replaces = {0};
    TRY(pieces_get_hashes(rebuild->known->catalog, &(serials){.at = &package, .n = 1}, &replaces));
    return replaces.n ? add_substitution(&rebuild->vault, &known->hash, replaces.at) : OK;
}

static status add_known_fallback(catalog_rebuild *rebuild, const fallback *known) {
    SCOPED(placed_objects) found = {0};
    TRY(objects_get_placed(rebuild->known->catalog, known->vault, known->subject, &found));
    return found.n ? add_known(rebuild, found.at) : OK;
}

/* One that only erased snapshots use has no substitution. */
static status add_known_retirement(catalog_rebuild *rebuild, const fallback *known) {
    return diskmap_put(&rebuild->vault.substituted, SPAN_OF(known->id), span_text(""));
}

/* These count even if they are lost, so that check goes on naming what depends on them. */
static STATUS gather_known(catalog_rebuild *rebuild) {
    catalog *known = rebuild->known->catalog;
    digest after = {0};
    for (;;) {
        SCOPED(placed_objects) page = {0};
        OWNED(db) conn = NULL;
        TRY(catalog_read(known, &conn));
        TRY(substitutions_list(conn, rebuild->vault.known_id, &after, SUBSTITUTIONS_PER_PAGE, &page));
        db_return(TAKE(conn));
        if (page.n == 0)
            return OK;
        vec_each (row, &page) {
            TRY(add_known(rebuild, row));
            after = row->hash;
        }
    }
}

/* A retirement has dropped the others of its package, which may still lie in their packs. */
static STATUS gather_if_unknown(catalog_rebuild *rebuild, const known_place *place, span head) {
    if (head.n == 0 || place->rank == WHERE_KNOWN || object_peek_kind(head) != OBJECT_SUBSTITUTION)
        return OK;
    object_view view;
    bool is_retired;
    TRY(object_parse_head(head, &view));
    TRY(was_retired(rebuild, &view.packages[0], &is_retired));
    bool was_dropped = is_retired && place->rank != IN_UNKNOWN_BLOB;
    return was_dropped ? OK : add_substitution(&rebuild->vault, &view.id, &view.packages[0]);
}

status gather_substitutions(catalog_rebuild *rebuild) {
    if (rebuild->keys.roster->version < FORMAT_2)
        return OK;
    TRY(gather_known(rebuild));
    TRY(known_fallbacks_each(rebuild, FALLBACK_SUBSTITUTION, add_known_fallback));
    TRY(known_fallbacks_each(rebuild, FALLBACK_RETIREMENT, add_known_retirement));
    SCOPED(buf) key = {0};
    SCOPED(buf) value = {0};
    buf_value(&key, rebuild->vault.id);
    for (;;) {
        bool found;
        TRY(diskmap_next(&rebuild->places, &key, &value, &found));
        if (!found || memcmp(key.p, &rebuild->vault.id, sizeof rebuild->vault.id) != 0)
            return OK;
        reader in = reader_of(buf_span(&value));
        known_place place;
        rd_value(&in, place);
        TRY(gather_if_unknown(rebuild, &place, rd_take(&in, in.n)));
    }
}

static STATUS enter_if_needed(catalog_rebuild *rebuild, stored_substitution *substitution) {
    known_place package;
    int64_t serial;
    TRY(find_place(rebuild, (place_key){.id = substitution->replaces}, &package, NULL));
    if (package.where.id)
        TRY(bitset_has(&rebuild->vault.claims, ANY_CLAIMANT, package.where.id, &substitution->is_entered));
    return substitution->is_entered ? enter_tree(rebuild, &substitution->id, NO_MEMBER, &serial) : OK;
}

/* Only the journal knows that an owner has read a substitution back. Without it, a package that is gone
 * counts as lost until a repair retires it again. The same holds once a snapshot has been adopted, since the
 * owner had not seen it, and it may use a chunk that the substitution leaves out. */
static STATUS carry_over_retirement(catalog_rebuild *rebuild, const digest *id) {
    known_place package;
    bool is_retired;
    int64_t claims = 0;
    TRY(was_retired(rebuild, id, &is_retired));
    TRY(find_place(rebuild, (place_key){.id = *id}, &package, NULL));
    if (is_retired && package.where.id)
        TRY(claims_count(rebuild->conn, rebuild->vault.id, package.where.id, &claims));
    if (claims == 0)
        return OK;
    if (rebuild->vault.has_adopted) {
        rebuild->report.lost += !package.where.blob;
        return OK;
    }
    claims_retire(rebuild->conn, rebuild->vault.id, package.where.id);
    rebuild->vault.used_bytes -= (uint64_t)claims * package.where.size;
    return OK;
}

status enter_substitutions(catalog_rebuild *rebuild) {
    /* The packages of one that is entered may have substitutions in turn. */
    for (bool entered_any = true; entered_any;) {
        entered_any = false;
        vec_each (substitution, &rebuild->vault.substitutions) {
            if (substitution->is_entered)
                continue;
            TRY(enter_if_needed(rebuild, substitution));
            entered_any |= substitution->is_entered;
        }
    }
    SCOPED(buf) package = {0};
    SCOPED(buf) unused = {0};
    for (;;) {
        bool found;
        TRY(diskmap_next(&rebuild->vault.substituted, &package, &unused, &found));
        if (!found)
            return OK;
        TRY(carry_over_retirement(rebuild, (const digest *)package.p));
    }
}
