#include "cli/stores.h"

#include "base/text.h"
#include "cli/output.h"

void data_stores_free(data_stores *stores) {
    strings_free(&stores->given);
}

status read_data_stores(const invocation *call, data_stores *out) {
    flag_values(call, "data-store", &out->given);
    if (out->given.n == 1)
        out->single = out->given.at[0];
    else
        out->dispersed_over = strings_view(&out->given);
    return flag_number(call, "need", 1, UINT32_MAX, &out->need);
}

void json_set_dispersal(json_t *document, const reed_dispersal_state *state) {
    if (!state)
        return;
    json_t *list = json_array();
    for (size_t i = 0; i < state->store_count; i++) {
        const reed_dispersed_store *store = state->stores[i];
        json_t *fields = json_append_object(list);
        json_set_text(fields, "address", store->address);
        json_set_flag(fields, "in_use", store->in_use);
        json_set_flag(fields, "decides", store->decides);
        json_set_flag(fields, "behind", store->behind);
        json_set_count(fields, "bad_files", store->bad_files);
        json_set_count(fields, "mended_files", store->mended_files);
    }
    json_t *fields = json_object();
    json_set_count(fields, "need", state->need);
    json_object_set_new(fields, "margin", json_integer(state->margin));
    json_object_set_new(fields, "stores", list);
    json_object_set_new(document, "dispersal", fields);
}

void print_dispersal(const reed_dispersal_state *state) {
    if (!state)
        return;
    for (size_t i = 0; i < state->store_count; i++)
        if (state->stores[i]->mended_files)
            print_summary("refilled %s with %s", state->stores[i]->address,
                          counted(state->stores[i]->mended_files, "file").s);
    size_t count = state->store_count;
    if (state->margin > 0)
        print_summary("%u of the %zu stores are needed; the margin is %d: any %s can be lost", state->need,
                      count, state->margin, counted((uint64_t)state->margin, "store").s);
    else if (state->margin == 0)
        print_summary("%u of the %zu stores are needed; the margin is 0: to lose another would lose data",
                      state->need, count);
    else
        print_summary(
            "%u of the %zu stores are needed; there is no margin, and some data is on too few to be "
            "read",
            state->need, count);
}
