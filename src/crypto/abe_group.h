/* The group operations that FABEO needs beyond what blst offers directly. */
#pragma once

#include "crypto/abe.h"

#include <blst.h>

DEFINE_WIPED(blst_fr)
DEFINE_WIPED(blst_p1)
DEFINE_WIPED(blst_fp12)

void fr_from_wide(blst_fr *out, const uint8_t bytes[64]);
void fr_random(blst_fr *out);
blst_fr fr_of(uint64_t value);

/* H(attribute), or H0 for NULL. */
void g1_hash(blst_p1 *out, const char *attribute);
void g1_multiply(blst_p1 *out, const blst_p1 *point, const blst_fr *factor);
void g1_write(buf *out, const blst_p1 *point);
/* Appends g2^exponent. */
void g2_write_power(buf *out, const blst_fr *exponent);
/* The decoders refuse the identity and anything outside the prime-order subgroup. */
STATUS g1_decode(const uint8_t *bytes, blst_p1 *out);
STATUS g2_decode(const uint8_t *bytes, blst_p2_affine *out);
STATUS gt_decode(const uint8_t bytes[ABE_GT_BYTES], blst_fp12 *out);
void gt_encode(const blst_fp12 *value, uint8_t bytes[ABE_GT_BYTES]);
/* In time that does not depend on the exponent. */
void gt_power(blst_fp12 *out, const blst_fp12 *base, const blst_fr *exponent);
/* Multiplies `product` by the Miller loop of (p, q). */
void pair_into(blst_fp12 *product, const blst_p1 *p, const blst_p2_affine *q);
