#include "format/site_label.h"

#include "base/version.h"

static const version_range label_versions = {.oldest = 1, .newest = 1};

bool arrangement_equal(const arrangement *a, const arrangement *b) {
    return digest_equal(&a->dispersal, &b->dispersal) && a->code.need == b->code.need &&
           a->code.count == b->code.count && a->generation == b->generation && a->tag == b->tag &&
           a->decider == b->decider;
}

void site_label_encode(const site_label *label, buf *out) {
    buf_header(out, "RSIT", label_versions.oldest);
    buf_value(out, label->all.dispersal);
    buf_var(out, label->all.code.need);
    buf_var(out, label->all.code.count);
    buf_var(out, label->all.generation);
    buf_u64(out, label->all.tag);
    buf_var(out, label->all.decider);
    buf_var(out, label->share);
    buf_var(out, label->honours_put_if_absent);
    buf_var(out, label->is_filling);
    buf_var(out, label->is_taking_over);
}

status site_label_decode(span bytes, site_label *out) {
    reader in = reader_of(bytes);
    uint8_t version;
    TRY(rd_versioned_header(&in, "RSIT", label_versions, "the label of a store", &version));
    arrangement *all = &out->all;
    rd_value(&in, all->dispersal);
    all->code.need = (size_t)rd_var(&in, MAX_SITES);
    all->code.count = (size_t)rd_var(&in, MAX_SITES);
    all->generation = (uint32_t)rd_var(&in, INT32_MAX);
    all->tag = rd_u64(&in);
    all->decider = (size_t)rd_var(&in, MAX_SITES);
    out->share = (size_t)rd_var(&in, MAX_SITES);
    out->honours_put_if_absent = rd_bool(&in);
    out->is_filling = rd_bool(&in);
    out->is_taking_over = rd_bool(&in);
    rd_require(&in, all->code.need >= 1 && all->code.need <= all->code.count && all->generation >= 1);
    rd_require(&in, all->decider < all->code.count && out->share < all->code.count);
    return rd_finish(&in, "the label of a store");
}
