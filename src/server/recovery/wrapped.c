/* Choosing between a vault's wrapped copy of a package and the shared one. */
#include "server/recovery/rebuild.h"

static place_key key_of_copy(const catalog_rebuild *rebuild, const digest *package) {
    return (place_key){.vault = wrapped_holder(rebuild->vault.id), .id = *package};
}

/* A copy that the journal does not place may never have been read back, or was given up as bad. */
static bool is_to_be_used(const catalog_rebuild *rebuild, const known_place *copy,
                          const known_place *shared) {
    bool journal_may_lack_it = copy->rank == IN_UNKNOWN_BLOB && !rebuild->known->is_whole;
    return copy->rank == WHERE_KNOWN || journal_may_lack_it || !shared->where.blob;
}

status find_wrapped_copy(catalog_rebuild *rebuild, const digest *package, const known_place *shared,
                         known_place *copy) {
    data_rekey *rekey = &rebuild->vault.data_rekey;
    *copy = (known_place){0};
    if (!rekey->epoch)
        return OK;
    TRY(find_place(rebuild, key_of_copy(rebuild, package), copy, NULL));
    if (copy->where.blob && !is_to_be_used(rebuild, copy, shared))
        *copy = (known_place){0};
    if (copy->where.blob) {
        rekey->is_unfinished |= copy->epoch < rekey->epoch;
        return OK;
    }
    piece known;
    TRY(find_known_claim(rebuild, package, &known));
    bool is_lost = known.wrapped_copy != 0;
    rebuild->has_losses |= is_lost;
    rekey->is_unfinished |= is_lost;
    return OK;
}

status enter_wrapped_copy(catalog_rebuild *rebuild, const digest *package, known_place *copy) {
    if (!copy->where.blob || copy->where.id)
        return OK;
    place_key key = key_of_copy(rebuild, package);
    copy->where.id = next_serial(&rebuild->now);
    pieces_insert(rebuild->conn, &copy->where, package, key.vault);
    rebuild->report.packages++;
    return save_place(rebuild, key, copy, (span){0});
}
