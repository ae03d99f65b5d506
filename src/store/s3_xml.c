#include "store/s3_xml.h"

#include <ctype.h>
#include <expat.h>
#include <stdio.h>

enum { MAX_DEPTH = 16 };

/* Is called with the name and the text of each element as it closes. */
typedef void xml_visitor(void *context, const char *parent, const char *element, const char *text);

typedef struct {
    XML_Parser parser;
    xml_visitor *visit;
    void *context;
    strings open_elements;
    buf text;
} xml_walk;

static void on_start(void *context, const char *element, const char **attributes) {
    xml_walk *walk = context;
    (void)attributes;
    strings_add(&walk->open_elements, element);
    walk->text.n = 0;
    if (walk->open_elements.n > MAX_DEPTH)
        XML_StopParser(walk->parser, XML_FALSE);
}

static void on_text(void *context, const char *text, int n) {
    xml_walk *walk = context;
    buf_put(&walk->text, text, (size_t)n);
}

static void on_end(void *context, const char *element) {
    xml_walk *walk = context;
    strings *open = &walk->open_elements;
    open->n--;
    free(open->at[open->n]);
    const char *parent = open->n ? open->at[open->n - 1] : "";
    walk->visit(walk->context, parent, element, buf_string(&walk->text));
    walk->text.n = 0;
}

/* S3 declares no entities, so a document that could is refused before any expands. */
static void on_doctype(void *context, const char *name, const char *system, const char *public, int subset) {
    xml_walk *walk = context;
    (void)name, (void)system, (void)public, (void)subset;
    XML_StopParser(walk->parser, XML_FALSE);
}

static STATUS walk_document(span document, xml_visitor *visit, void *context) {
    xml_walk walk = {.parser = XML_ParserCreate(NULL), .visit = visit, .context = context};
    require_memory(walk.parser != NULL);
    XML_SetUserData(walk.parser, &walk);
    XML_SetElementHandler(walk.parser, on_start, on_end);
    XML_SetCharacterDataHandler(walk.parser, on_text);
    XML_SetStartDoctypeDeclHandler(walk.parser, on_doctype);
    status result = OK;
    if (XML_Parse(walk.parser, (const char *)document.p, (int)document.n, XML_TRUE) != XML_STATUS_OK)
        result = failure(ERR_FAILED, "the S3 service sent malformed XML: %s",
                         XML_ErrorString(XML_GetErrorCode(walk.parser)));
    XML_ParserFree(walk.parser);
    strings_free(&walk.open_elements);
    buf_free(&walk.text);
    return result;
}

void s3_page_free(s3_page *page) {
    strings_free(&page->keys);
    free(page->sizes.at);
    buf_free(&page->token);
}

typedef struct {
    s3_page *page;
    bool says_last; /* IsTruncated is "false", which is not the same as its being absent */
    bool malformed;
} page_parser;

static bool is_decimal(const char *text) {
    return *text && !text[strspn(text, "0123456789")];
}

static void note_in_contents(page_parser *parser, const char *element, const char *text) {
    if (strcmp(element, "Key") == 0) {
        strings_add(&parser->page->keys, text);
    } else if (strcmp(element, "Size") == 0) {
        if (!is_decimal(text))
            parser->malformed = true;
        vec_add(&parser->page->sizes, strtoull(text, NULL, 10));
    }
}

static void note_in_result(page_parser *parser, const char *element, const char *text) {
    s3_page *page = parser->page;
    if (strcmp(element, "Contents") == 0) {
        if (page->keys.n != page->sizes.n)
            parser->malformed = true;
    } else if (strcmp(element, "NextContinuationToken") == 0) {
        buf_set(&page->token, span_text(text));
    } else if (strcmp(element, "IsTruncated") == 0) {
        if (strcmp(text, "true") == 0)
            page->truncated = true;
        else if (strcmp(text, "false") == 0)
            parser->says_last = true;
    }
}

static void note_page_element(void *parser, const char *parent, const char *element, const char *text) {
    if (strcmp(parent, "Contents") == 0)
        note_in_contents(parser, element, text);
    else if (strcmp(parent, "ListBucketResult") == 0)
        note_in_result(parser, element, text);
}

status s3_parse_page(span document, s3_page *out) {
    page_parser parser = {.page = out};
    TRY(walk_document(document, note_page_element, &parser));
    bool says_whether_more_follows = out->truncated != parser.says_last;
    if (parser.malformed || !says_whether_more_follows || out->keys.n != out->sizes.n)
        return failure(ERR_FAILED, "the answer is not a listing");
    return OK;
}

static void note_error_code(void *context, const char *parent, const char *element, const char *text) {
    s3_error_code *code = context;
    if (strcmp(parent, "Error") != 0 || strcmp(element, "Code") != 0)
        return;
    int length = 0;
    while (isascii(text[length]) && isalnum(text[length]))
        length++;
    snprintf(code->s, sizeof code->s, "%.*s", length, text);
}

s3_error_code s3_parse_error(span document) {
    s3_error_code code = {0};
    /* The code counts even if the document is cut short after it. */
    BEST_EFFORT(walk_document(document, note_error_code, &code));
    return code;
}

static void note_versioning(void *enabled, const char *parent, const char *element, const char *text) {
    (void)parent;
    if (strcmp(element, "Status") == 0 && strcmp(text, "Enabled") == 0)
        *(bool *)enabled = true;
}

status s3_parse_versioning(span document, bool *enabled) {
    *enabled = false;
    return walk_document(document, note_versioning, enabled);
}
