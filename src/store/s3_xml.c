#include "store/s3_client.h"

#include <expat.h>

enum { MAX_DEPTH = 16 };

typedef struct {
    XML_Parser parser;
    xml_visitor *visit;
    void *context;
    strings open;
    buf text;
} xml_walk;

static void on_start(void *context, const char *element, const char **attributes) {
    xml_walk *w = context;
    (void)attributes;
    strings_add(&w->open, element);
    w->text.n = 0;
    if (w->open.n > MAX_DEPTH)
        XML_StopParser(w->parser, XML_FALSE);
}

static void on_text(void *context, const char *text, int n) {
    buf_put(&((xml_walk *)context)->text, text, (size_t)n);
}

static void on_end(void *context, const char *element) {
    xml_walk *w = context;
    free(w->open.at[--w->open.n]);
    w->visit(w->context, w->open.n ? w->open.at[w->open.n - 1] : "", element, buf_string(&w->text));
    w->text.n = 0;
}

/* S3 declares no entities, so none gets to expand. */
static void on_doctype(void *context, const char *name, const char *system, const char *public, int subset) {
    (void)name, (void)system, (void)public, (void)subset;
    XML_StopParser(((xml_walk *)context)->parser, XML_FALSE);
}

status s3_parse_xml(span document, xml_visitor *visit, void *context) {
    xml_walk w = {XML_ParserCreate(NULL), visit, context};
    require_memory(w.parser != NULL);
    XML_SetUserData(w.parser, &w);
    XML_SetElementHandler(w.parser, on_start, on_end);
    XML_SetCharacterDataHandler(w.parser, on_text);
    XML_SetStartDoctypeDeclHandler(w.parser, on_doctype);
    status result = OK;
    if (XML_Parse(w.parser, (const char *)document.p, (int)document.n, XML_TRUE) != XML_STATUS_OK)
        result = failure(ERR_FAILED, "the S3 service sent malformed XML: %s",
                         XML_ErrorString(XML_GetErrorCode(w.parser)));
    XML_ParserFree(w.parser);
    strings_free(&w.open);
    buf_free(&w.text);
    return result;
}
