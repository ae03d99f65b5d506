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

void json_set_fallbacks(json_t *object, const char *key, const reed_fallbacks *kept) {
    if (!kept)
        return;
    json_t *fields = json_object();
    json_set_count(fields, "key_states", kept->key_states);
    json_set_count(fields, "objects", kept->objects);
    json_set_count(fields, "packages", kept->packages);
    json_set_count(fields, "retirements", kept->retirements);
    json_set_count(fields, "erased_snapshots", kept->erased_snapshots);
    if (kept->until)
        json_set_time(fields, "until", kept->until->seconds, 0);
    json_set_flag(fields, "held", kept->is_held);
    json_object_set_new(object, key, fields);
}

void json_set_rekey(json_t *object, const reed_rekey_result *rekey) {
    json_set_count(object, "epoch", rekey->epoch);
    json_set_flag(object, "new_chain", rekey->new_chain);
    json_set_count(object, "objects", rekey->objects);
    json_set_count(object, "bytes", rekey->bytes);
    json_set_count(object, "objects_dropped", rekey->objects_dropped);
    if (rekey->reverted)
        json_set_flag(object, "reverted", true);
    json_set_fallbacks(object, "fallbacks", rekey->fallbacks);
    if (!rekey->data)
        return;
    json_t *data = json_object();
    json_set_flag(data, "resumed", rekey->resumed);
    json_set_count(data, "packages_to_wrap", rekey->packages_to_wrap);
    json_set_count(data, "bytes_to_wrap", rekey->bytes_to_wrap);
    json_set_count(data, "bytes_shared", rekey->bytes_shared);
    json_set_flag(data, "bytes_shared_exact", rekey->bytes_shared_exact);
    json_set_count(data, "packages_wrapped", rekey->packages_wrapped);
    json_set_count(data, "bytes_wrapped", rekey->bytes_wrapped);
    json_object_set_new(object, "data", data);
}

void print_wrapped(const reed_rekey_result *rekey, bool dry_run) {
    if (rekey->data && !dry_run)
        print_summary("wrapped %s of vault %s, %s%s", counted(rekey->packages_wrapped, "package").s,
                      rekey->vault, format_size(rekey->bytes_wrapped).s,
                      rekey->fallbacks ? "" : ", and removed the old copies that no other vault holds");
}

static void print_rekeyed_vault(const reed_rekey_result *rekey, bool dry_run) {
    const char *verb = dry_run ? "would rekey" : "rekeyed";
    if (rekey->new_owner)
        print_summary("%s vault %s, which passes to %s", verb, rekey->vault, rekey->new_owner);
    else
        print_summary("%s vault %s", verb, rekey->vault);
    print_wrapped(rekey, dry_run);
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
