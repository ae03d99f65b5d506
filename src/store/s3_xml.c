#include "store/s3_xml.h"

#include <ctype.h>
#include <expat.h>
#include <stdio.h>
#include <time.h>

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
    vec_each (object, &page->objects)
        free(object->key);
    free(page->objects.at);
    buf_free(&page->token);
}

typedef struct {
    s3_page *page;
    s3_object current; /* as far as its element has been read */
    bool has_size;
    bool says_last; /* IsTruncated is "false", which is not the same as its being absent */
    bool malformed;
} page_parser;

static bool is_decimal(const char *text) {
    return *text && !text[strspn(text, "0123456789")];
}

/* "2026-03-01T14:30:00.000Z", with or without the fraction. */
static int64_t parse_timestamp(const char *text) {
    struct tm utc = {0};
    const char *rest = strptime(text, "%Y-%m-%dT%H:%M:%S", &utc);
    if (!rest)
        return 0;
    rest += strspn(rest, ".0123456789");
    if (strcmp(rest, "Z") != 0 && strcmp(rest, "+00:00") != 0)
        return 0;
    int64_t seconds = timegm(&utc);
    return GREATER(seconds, 0);
}

static void note_in_contents(page_parser *parser, const char *element, const char *text) {
    s3_object *object = &parser->current;
    if (strcmp(element, "Key") == 0) {
        parser->malformed |= object->key != NULL;
        free(object->key);
        object->key = xstrdup(text);
    } else if (strcmp(element, "Size") == 0) {
        parser->malformed |= parser->has_size || !is_decimal(text);
        parser->has_size = true;
        object->size = strtoull(text, NULL, 10);
    } else if (strcmp(element, "LastModified") == 0) {
        object->modified = parse_timestamp(text);
    }
}

static void finish_object(page_parser *parser) {
    parser->malformed |= !parser->current.key || !parser->has_size;
    vec_add(&parser->page->objects, parser->current);
    parser->current = (s3_object){0};
    parser->has_size = false;
}

static void note_in_result(page_parser *parser, const char *element, const char *text) {
    s3_page *page = parser->page;
    if (strcmp(element, "Contents") == 0) {
        finish_object(parser);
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
    status result = walk_document(document, note_page_element, &parser);
    AUTO_FREE char *stray_key = parser.current.key;
    TRY(result);
    bool says_whether_more_follows = out->truncated != parser.says_last;
    if (parser.malformed || !says_whether_more_follows || stray_key)
        return failure(ERR_FAILED, "the answer is not a listing");
    return OK;
}

static void copy_word(char *to, size_t size, const char *text) {
    int length = 0;
    while ((isascii(text[length]) && isalnum(text[length])) || text[length] == '-')
        length++;
    snprintf(to, size, "%.*s", length, text);
}

static void note_error(void *context, const char *parent, const char *element, const char *text) {
    s3_error *error = context;
    if (strcmp(parent, "Error") != 0)
        return;
    if (strcmp(element, "Code") == 0)
        copy_word(error->code, sizeof error->code, text);
    else if (strcmp(element, "Region") == 0)
        copy_word(error->region, sizeof error->region, text);
    else if (strcmp(element, "Message") == 0)
        snprintf(error->message, sizeof error->message, "%s", text);
}

s3_error s3_parse_error(span document) {
    s3_error error = {0};
    /* The code counts even if the document is cut short after it. */
    BEST_EFFORT(walk_document(document, note_error, &error));
    return error;
}

static void note_versioning(void *versioned, const char *parent, const char *element, const char *text) {
    (void)parent;
    if (strcmp(element, "Status") == 0 && (strcmp(text, "Enabled") == 0 || strcmp(text, "Suspended") == 0))
        *(bool *)versioned = true;
}

status s3_parse_versioning(span document, bool *versioned) {
    *versioned = false;
    return walk_document(document, note_versioning, versioned);
}
