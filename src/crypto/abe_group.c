#include "crypto/abe_group.h"

enum { SCALAR_BITS = 255, FP_BYTES = 48 };

DEFINE_WIPED(blst_scalar)

void fr_from_wide(blst_fr *out, const uint8_t bytes[64]) {
    SCOPED(blst_scalar) scalar;
    blst_scalar_from_be_bytes(&scalar, bytes, 64);
    blst_fr_from_scalar(out, &scalar);
}

void fr_random(blst_fr *out) {
    uint8_t wide[64];
    random_bytes(wide, sizeof wide);
    fr_from_wide(out, wide);
    wipe(wide, sizeof wide);
}

blst_fr fr_of(uint64_t value) {
    blst_fr out;
    blst_fr_from_uint64(&out, (const uint64_t[4]){value});
    return out;
}

/* Attributes are never empty, so the empty message is free for H0. */
void g1_hash(blst_p1 *out, const char *attribute) {
    static const char domain[] = "REED-V01-FABEO-with-BLS12381G1_XMD:SHA-256_SSWU_RO_";
    span message = span_text(attribute ? attribute : "");
    blst_hash_to_g1(out, message.p, message.n, (const uint8_t *)domain, sizeof domain - 1, NULL, 0);
}

void g1_multiply(blst_p1 *out, const blst_p1 *point, const blst_fr *factor) {
    SCOPED(blst_scalar) scalar;
    blst_scalar_from_fr(&scalar, factor);
    blst_p1_mult(out, point, scalar.b, SCALAR_BITS);
}

void g1_write(buf *out, const blst_p1 *point) {
    blst_p1_compress(buf_extend(out, ABE_G1_BYTES), point);
}

void g2_write_power(buf *out, const blst_fr *exponent) {
    SCOPED(blst_scalar) scalar;
    blst_p2 point;
    blst_scalar_from_fr(&scalar, exponent);
    blst_p2_mult(&point, blst_p2_generator(), scalar.b, SCALAR_BITS);
    blst_p2_compress(buf_extend(out, ABE_G2_BYTES), &point);
}

static STATUS outside(const char *group) {
    return failure(ERR_DAMAGED, "an ABE key or ciphertext holds an element that is not in %s", group);
}

status g1_decode(const uint8_t *bytes, blst_p1 *out) {
    blst_p1_affine point;
    if (blst_p1_uncompress(&point, bytes) != BLST_SUCCESS || blst_p1_affine_is_inf(&point) ||
        !blst_p1_affine_in_g1(&point))
        return outside("G1");
    blst_p1_from_affine(out, &point);
    wipe(&point, sizeof point);
    return OK;
}

status g2_decode(const uint8_t *bytes, blst_p2_affine *out) {
    if (blst_p2_uncompress(out, bytes) != BLST_SUCCESS || blst_p2_affine_is_inf(out) ||
        !blst_p2_affine_in_g2(out))
        return outside("G2");
    return OK;
}

void gt_encode(const blst_fp12 *value, uint8_t bytes[ABE_GT_BYTES]) {
    for (size_t i = 0; i < 12; i++)
        blst_bendian_from_fp(bytes + i * FP_BYTES, &value->fp6[i / 6].fp2[i / 2 % 3].fp[i % 2]);
}

status gt_decode(const uint8_t bytes[ABE_GT_BYTES], blst_fp12 *out) {
    uint8_t canonical[ABE_GT_BYTES];
    for (size_t i = 0; i < 12; i++)
        blst_fp_from_bendian(&out->fp6[i / 6].fp2[i / 2 % 3].fp[i % 2], bytes + i * FP_BYTES);
    gt_encode(out, canonical);
    if (memcmp(canonical, bytes, sizeof canonical) != 0 || blst_fp12_is_one(out) || !blst_fp12_in_group(out))
        return outside("GT");
    return OK;
}

/* Square and always multiply; a mask, not a branch, keeps or drops the product. */
void gt_power(blst_fp12 *out, const blst_fp12 *base, const blst_fr *exponent) {
    SCOPED(blst_scalar) scalar;
    SCOPED(blst_fp12) product;
    blst_scalar_from_fr(&scalar, exponent);
    *out = *blst_fp12_one();
    for (size_t bit = SCALAR_BITS; bit-- > 0;) {
        blst_fp12_cyclotomic_sqr(out, out);
        blst_fp12_mul(&product, out, base);
        uint8_t keep = (uint8_t)(0 - (scalar.b[bit / 8] >> bit % 8 & 1));
        __asm__("" : "+r"(keep)); /* the optimiser must not learn that it has two values */
        uint8_t *to = (uint8_t *)out;
        const uint8_t *from = (const uint8_t *)&product;
        for (size_t i = 0; i < sizeof product; i++)
            to[i] ^= keep & (to[i] ^ from[i]);
    }
}

void pair_into(blst_fp12 *product, const blst_p1 *p, const blst_p2_affine *q) {
    if (blst_p1_is_inf(p))
        return;
    blst_p1_affine affine;
    SCOPED(blst_fp12) loop;
    blst_p1_to_affine(&affine, p);
    blst_miller_loop(&loop, q, &affine);
    blst_fp12_mul(product, product, &loop);
    wipe(&affine, sizeof affine);
}
