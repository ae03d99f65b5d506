/* The sections of an image, each a blob, into a catalog. What it takes must come out again in a form that
 * loads to the same state. */
#include "catalog/image.h"
#include "fuzz/harness.h"
#include "fuzz/scratch.h"
#include "support/team.h"

/* Each table's columns, as docs/format-journal.md has them: i for an integer, and b for bytes. */
static const char *const tables[] = {"ii",   "ibbiiiii", "ibiiii", "ibiiiii", "iiiiib", "iiii", "ibiiib",
                                     "iiii", "ibiii",    "b",      "bbi",     "b",      "iibb", "iii"};

void fuzz_start(void) {
    for (size_t table = 0; table < COUNT(tables); table++) {
        SCOPED(buf) section = {0};
        SCOPED(buf) input = {0};
        buf_var(&section, table);
        for (uint8_t row = 1; row <= 2; row++) {
            digest id = {{row}};
            for (const char *column = tables[table]; *column; column++) {
                if (*column == 'i')
                    buf_svar(&section, row);
                else
                    buf_blob(&section, SPAN_OF(id));
            }
        }
        buf_blob(&input, buf_span(&section));
        seed(buf_span(&input));
    }
}

static status add_section(void *image, span section) {
    buf_blob(image, section);
    return OK;
}

static STATUS load_and_export(span image, buf *out) {
    OWNED(db) conn = NULL;
    INSIST(catalog_write(scratch_catalog(), &conn));
    INSIST(image_begin_import(conn, false));
    for (reader in = reader_of(image); in.n && !in.bad;)
        TRY(image_import(conn, rd_blob(&in, in.n)));
    TRY(image_end_import(conn, false));
    return image_export(conn, true, add_section, out);
}

void fuzz_one(span input) {
    SCOPED(buf) exported = {0};
    SCOPED(buf) again = {0};
    if (!decoded(load_and_export(input, &exported)))
        return;
    INSIST(load_and_export(buf_span(&exported), &again));
    EXPECT(span_equal(buf_span(&exported), buf_span(&again)));
}
