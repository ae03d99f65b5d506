#include "cli/rekeying.h"

void given_policies_free(given_policies *given) {
    buf_free(&given->readers_file);
    buf_free(&given->writers_file);
}

static STATUS read_policy(const invocation *call, const char *flag_name, buf *contents, const char **out) {
    const char *value = flag_value(call, flag_name);
    if (!value || value[0] != '@') {
        *out = value;
        return OK;
    }
    const char *path = value + 1;
    TRY(about_flag(flag_name, read_typed_file(path, contents)));
    TRY(text_normalize(contents, path));
    *out = buf_string(contents);
    return OK;
}

status read_policies(const invocation *call, given_policies *out) {
    TRY(read_policy(call, "policy", &out->readers_file, &out->readers));
    return read_policy(call, "writers", &out->writers_file, &out->writers);
}

void json_set_rekey(json_t *object, const reed_rekey_result *rekey) {
    json_set_count(object, "epoch", rekey->epoch);
    json_set_flag(object, "new_chain", rekey->new_chain);
    json_set_count(object, "objects", rekey->objects);
    json_set_count(object, "bytes", rekey->bytes);
    json_set_count(object, "objects_dropped", rekey->objects_dropped);
}

static void print_rekeyed_vault(const reed_rekey_result *rekey, bool dry_run) {
    const char *verb = dry_run ? "would rekey" : "rekeyed";
    if (rekey->new_owner)
        print_summary("%s vault %s, which passes to %s", verb, rekey->vault, rekey->new_owner);
    else
        print_summary("%s vault %s", verb, rekey->vault);
}

void report_rekeyed_vaults(const invocation *call, reed_rekeyed_vaults vaults, json_t *document) {
    bool dry_run = flag_count(call, "dry-run");
    json_t *array = json_array();
    for (size_t i = 0; i < vaults.count; i++) {
        const reed_rekey_result *rekey = vaults.items[i];
        json_t *fields = json_append_object(array);
        json_set_text(fields, "name", rekey->vault);
        if (rekey->new_owner)
            json_set_text(fields, "new_owner", rekey->new_owner);
        json_set_rekey(fields, rekey);
        if (!call->json)
            print_rekeyed_vault(rekey, dry_run);
    }
    json_object_set_new(document, "vaults", array);
    json_set_flag(document, "dry_run", dry_run);
}
