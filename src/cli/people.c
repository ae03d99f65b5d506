#include "cli/people.h"

#include "client/identity_file.h"

#include <stdarg.h>
#include <stdio.h>

void given_change_free(given_change *g) {
    buf_free(&g->readers);
    buf_free(&g->writers);
}

static STATUS read_policy(const invocation *call, const char *name, buf *storage, const char **out) {
    const char *text = *out = flag_value(call, name);
    if (!text || *text != '@')
        return OK;
    TRY(about_flag(name, read_typed_file(text + 1, storage)));
    TRY(text_normalize(storage, text + 1));
    *out = buf_string(storage);
    return OK;
}

status read_change(const invocation *call, given_change *out) {
    out->change = (vault_change){.owner = flag_value(call, "owner"),
                                 .lazy = flag_count(call, "lazy"),
                                 .new_chain = flag_count(call, "new-chain"),
                                 .dry_run = flag_count(call, "dry-run")};
    TRY(read_policy(call, "policy", &out->readers, &out->change.readers));
    return read_policy(call, "writers", &out->writers, &out->change.writers);
}

static bool wants_lock(const invocation *call) {
    return flag_count(call, "passphrase") || flag_count(call, "new-password-file");
}

status lock_if_asked(const invocation *call, identity *id) {
    SCOPED(buf) passphrase = SECRET_BUF;
    if (!wants_lock(call))
        return OK;
    TRY(passphrase_new(call, *id->name ? id->name : "the identity", &passphrase));
    return passphrase.n ? identity_lock(id, buf_span(&passphrase))
                        : failure(ERR_FAILED, "the new passphrase is empty, so no identity was made");
}

static STATUS make_keys(const invocation *call, identity *id) {
    const char *public_file = flag_value(call, "public-key");
    SCOPED(identity) theirs = {0};
    if (!public_file) {
        identity_generate(id);
        return lock_if_asked(call, id);
    }
    if (wants_lock(call))
        return failure(ERR_USAGE, "with --public-key, only the member can set a passphrase");
    TRY(identity_load(public_file, &theirs));
    id->sign.public = theirs.sign.public;
    id->box.public = theirs.box.public;
    return OK;
}

status read_enrollees(const invocation *call, enrollees *out) {
    const char *directory = flag_value(call, "out-dir"), *file = flag_value(call, "out");
    const char *vault_name = flag_count(call, "write-only") ? named_vault(call) : flag_value(call, "vault");
    if (directory && (file || flag_count(call, "public-key")))
        return failure(ERR_USAGE, "--out-dir goes with neither --out nor --public-key");
    if (!directory && call->words.n > 1)
        return failure(ERR_USAGE, "several names need --out-dir");
    if (!directory)
        TRY(flag_required(call, "out", &file));
    if (vault_name)
        TRY(check_name(vault_name, "vault"));
    vec_each (name, &call->words) {
        TRY(check_name(*name, starts_with(call->command->name, "service") ? "service" : "member"));
        enrollee *n = vec_push(out);
        snprintf(n->id.name, sizeof n->id.name, "%s", *name);
        snprintf(n->id.vault, sizeof n->id.vault, "%s", vault_name ? vault_name : "");
        n->file = directory ? xprintf("%s/%s.id", directory, *name) : xstrdup(file);
    }
    /* Only now, since a list that grows leaves copies behind. */
    vec_each (n, out)
        TRY(make_keys(call, &n->id));
    return OK;
}

json_t *enrollees_json(const enrollees *list) {
    json_t *array = json_array();
    vec_each (n, list) {
        json_t *fields = json_append_object(array);
        json_set_text(fields, "name", n->id.name);
        json_set_text(fields, "file", n->file);
    }
    return json_pack("{so}", "identities", array);
}

void rekey_json(const rekey_report *r, json_t *fields) {
    json_set_count(fields, "epoch", r->epoch);
    json_set_flag(fields, "new_chain", r->new_chain);
    json_set_count(fields, "objects", r->objects);
    json_set_count(fields, "bytes", r->bytes);
    json_set_count(fields, "objects_dropped", r->unopenable);
}

void report_outcomes(const invocation *call, const vault_outcomes *list, json_t *result) {
    json_t *array = json_array();
    bool dry_run = flag_count(call, "dry-run");
    vec_each (o, list) {
        json_t *fields = json_append_object(array);
        json_set_text(fields, "name", o->name);
        if (*o->new_owner)
            json_set_text(fields, "new_owner", o->new_owner);
        rekey_json(&o->rekey, fields);
        if (!call->json)
            print_summary("%s vault %s%s%s", dry_run ? "would rekey" : "rekeyed", o->name,
                          *o->new_owner ? ", which passes to " : "", o->new_owner);
    }
    json_object_set_new(result, "vaults", array);
    json_set_flag(result, "dry_run", dry_run);
}

status check_nothing_dropped(uint64_t objects) {
    return objects
               ? failure(ERR_DAMAGED, "the rekey is complete, but %s could not be opened. See: reed check",
                         counted(objects, "damaged object").s)
               : OK;
}

status check_outcomes(const vault_outcomes *list) {
    uint64_t dropped = 0;
    vec_each (o, list)
        dropped += o->rekey.unopenable;
    return check_nothing_dropped(dropped);
}

void conclude(const invocation *call, json_t *result, const char *format, ...) {
    if (call->json) {
        print_json(result);
        return;
    }
    AUTO_FREE char *line = NULL;
    va_list args;
    va_start(args, format);
    require_memory(vasprintf(&line, format, args) >= 0);
    va_end(args);
    json_decref(result);
    print_summary("%s", line);
}
