/* Finding out from the state which packages a vault cannot read, and what stands in for them. */
#include "support/second_reader.h"

enum { SUBSTITUTION = 6, RETIRED = -2 };

static const page_row *package_row(const page_state *s, octets id) {
    const page_row *package = find_piece(s, 0, id);
    if (!package)
        fail_msg("there is no package %s", in_hex(id));
    return package;
}

bool page_can_read_package(const page_state *s, int64_t vault, octets id) {
    const page_row *package = package_row(s, id);
    each_row (claim, &s->tables[CLAIMS])
        if (claim->n[CLAIM_PACKAGE] == package->n[KEY] && claim->n[CLAIM_VAULT] == vault)
            return (package->n[PIECE_BLOB] || find_piece(s, -vault, id)) && claim->n[CLAIM_RUN] != RETIRED;
    return false;
}

octets page_substitutions_of(const page_state *s, int64_t vault, octets package) {
    int64_t serial = package_row(s, package)->n[KEY];
    octets ids = NOTHING;
    each_row (object, &s->tables[OBJECTS]) {
        octets references = object->b[OBJECT_REFERENCES];
        bool is_ours = object->n[OBJECT_KIND] == SUBSTITUTION && object->n[OBJECT_VAULT] == vault;
        if (is_ours && get_svar(&references) == serial)
            ids = joined(ids, row_of(&s->tables[PIECES], *object)->b[PIECE_ID]);
    }
    return ids;
}
