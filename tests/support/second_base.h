/* The notation of docs/format.md. The second reader follows that page, and uses none of the product's code.
 * Whatever departs from the page fails the running test. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

typedef struct {
    const uint8_t *p;
    size_t n;
} octets;
#define NOTHING ((octets){(const uint8_t *)"", 0})
#define ASCII(text) ((octets){(const uint8_t *)(text), strlen(text)})
/* Thirty-two of them. */
extern const octets zeros;

/* Zeroed. All memory lasts until release_scratch. */
void *scratch(size_t size);
void release_scratch(void);
__attribute__((format(printf, 1, 2))) const char *spell(const char *format, ...);
const char *in_hex(octets b);
const char *as_text(octets b);
octets joined(octets a, octets b);
octets slice(octets b, size_t from, size_t n);
bool same(octets a, octets b);
#define assert_same(a, b) assert_true(same(a, b))
/* What `whole` has before `rest`. */
octets consumed(octets whole, octets rest);

octets load(const char *path);
/* The matching paths in order, then NULL. */
const char **matching(const char *pattern);

/* Enough of JSON for the files that reed writes. json_value points at the value's first character. */
octets load_json(const char *path, const char *kind, long version);
const char *json_value(octets document, const char *key);
octets json_bytes(octets document, const char *key);

/* These take a field off the front. */
octets get_bytes(octets *in, size_t n);
uint64_t get_fixed(octets *in, size_t width);
uint64_t get_var(octets *in);
int64_t get_svar(octets *in);
bool get_bool(octets *in);
octets get_blob(octets *in);
const char *get_text(octets *in);
void get_header(octets *in, const char *magic);
void get_end(const octets *in);

octets hash_of(octets m);
octets kdf(octets key, const char *label, octets context);
octets open_seal(octets key, octets associated, octets sealed);
octets signer_key(octets seed, const char *label);
void check_signature(octets key, const char *label, octets m, octets signature);
/* Of a receiver's private key. */
octets receiver_key(octets private_key);
octets shared_key(octets private_key, octets ephemeral);
octets open_box(octets private_key, const char *label, octets box);
octets open_lock(const char *passphrase, const char *label, octets locked);
