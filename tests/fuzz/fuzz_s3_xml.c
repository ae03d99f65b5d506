/* The XML of an S3 service: listings, errors and versioning. Every input is tried as all three. */
#include "fuzz/harness.h"
#include "store/s3_xml.h"

#include <ctype.h>

void fuzz_start(void) {
    static const char *const documents[] = {
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>"
        "<ListBucketResult xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\"><Name>bucket</Name>"
        "<Contents><Key>p/keys/rosters/0000000001</Key><Size>1234</Size><Owner><ID>1</ID></Owner></Contents>"
        "<Contents><LastModified>2026-03-01T14:30:00.000Z</LastModified>"
        "<Size>0</Size><Key>p/a&amp;b&#233;/</Key></Contents>"
        "<IsTruncated>true</IsTruncated><NextContinuationToken>a/+=</NextContinuationToken></"
        "ListBucketResult>",
        "<ListBucketResult><IsTruncated>false</IsTruncated></ListBucketResult>",
        "<Error><Code>NoSuchKey</Code><Message><![CDATA[no <such> key]]></Message></Error>",
        "<Error><Code>AuthorizationHeaderMalformed</Code><Region>eu-west-1</Region></Error>",
        "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>",
        "<!DOCTYPE a [<!ENTITY b 'c'>]><a>&b;</a>",
    };
    for (size_t i = 0; i < COUNT(documents); i++)
        seed(span_text(documents[i]));
    SCOPED(buf) too_deep = {0};
    for (int depth = 0; depth < 20; depth++)
        buf_printf(&too_deep, "<a>");
    seed(buf_span(&too_deep));
}

static bool parsed(status result) {
    EXPECT(result == OK || result == ERR_FAILED);
    return result == OK;
}

static bool try_page(span input) {
    SCOPED(s3_page) page = {0};
    if (!parsed(s3_parse_page(input, &page)))
        return false;
    size_t text = page.token.n;
    vec_each (object, &page.objects) {
        EXPECT(object->modified >= 0);
        text += strlen(object->key);
    }
    /* No entity expands, so the text grows at most by its conversion to UTF-8. */
    EXPECT(text <= 2 * input.n);
    return true;
}

static void expect_word(const char *word, size_t size) {
    EXPECT(memchr(word, 0, size));
    for (const char *c = word; *c; c++)
        EXPECT((isascii(*c) && isalnum(*c)) || *c == '-');
}

/* The code goes into messages and the region into a header, both as they are. */
static void try_error(span input) {
    s3_error error = s3_parse_error(input);
    expect_word(error.code, sizeof error.code);
    expect_word(error.region, sizeof error.region);
    EXPECT(memchr(error.message, 0, sizeof error.message));
}

void fuzz_one(span input) {
    bool is_listing = try_page(input);
    try_error(input);
    bool enabled;
    bool is_well_formed = parsed(s3_parse_versioning(input, &enabled));
    EXPECT(is_well_formed || !is_listing);
}
