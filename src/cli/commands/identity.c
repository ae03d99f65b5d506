#include "cli/commands.h"
#include "cli/enrollment.h"
#include "cli/new_passphrase.h"
#include "cli/open.h"
#include "cli/report.h"

static json_t *identity_json(const reed_identity_info *info) {
    json_t *fields = json_object();
    if (info->name)
        json_set_text(fields, "name", info->name);
    if (info->file)
        json_set_text(fields, "file", info->file);
    if (info->repository)
        json_set_text(fields, "repo", info->repository);
    if (info->vault)
        json_set_text(fields, "vault", info->vault);
    json_set_hex(fields, "sign_key", SPAN_OF(info->sign_key));
    json_set_hex(fields, "box_key", SPAN_OF(info->box_key));
    if (info->pinned) {
        json_set_public_id(fields, "repository", &info->repository_id);
        json_set_hex(fields, "root_key", SPAN_OF(info->root_key));
    }
    json_set_flag(fields, "locked", info->locked);
    return fields;
}

/* For people, it has a line for each text of the JSON document. */
static void print_identity(const invocation *call, const reed_identity_info *info) {
    OWNED(json_t) fields = identity_json(info);
    if (call->json) {
        print_json(TAKE(fields));
        return;
    }
    const char *key;
    json_t *value;
    json_object_foreach(fields, key, value) {
        if (json_is_string(value))
            print_line("%-11s %s", key, json_string_value(value));
    }
    print_line("%-11s %s", "passphrase", info->locked ? "yes" : "none");
}

static void print_changed_identity(const invocation *call, const reed_identity_info *info) {
    if (call->json || !flag_count(call, "quiet"))
        print_identity(call, info);
}

static status run_new(invocation *call) {
    SCOPED(passphrase_asker) asker = {.call = call, .what = "the identity"};
    reed_identity_new_options options = {.struct_size = sizeof options,
                                         .file = flag_value(call, "out"),
                                         .passphrase = ask_new_passphrase_if_flagged(&asker)};
    if (!options.file)
        options.file = flag_or(call, "identity", "REED_IDENTITY");
    AUTO_RESULT reed_identity_info *made = NULL;
    TRY(reed_identity_new(call->op, &options, &made));

    json_t *document = json_object();
    json_set_text(document, "file", made->file);
    json_set_text(document, "public_key_file", made->public_key_file);
    json_set_hex(document, "sign_key", SPAN_OF(made->sign_key));
    print_json_or_summary(call, document,
                          "wrote %s. Send %s to an admin, and take their answer with: reed identity pin FILE",
                          made->file, made->public_key_file);
    return OK;
}

static status run_show(invocation *call) {
    reed_open_options login;
    TRY(read_open_options(call, &login));
    if (call->words.n)
        login.identity_file = call->words.at[0];
    AUTO_RESULT reed_identity_info *info = NULL;
    TRY(reed_identity_get(call->op, &login, &info));
    print_identity(call, info);
    return OK;
}

static status run_passwd(invocation *call) {
    reed_open_options login;
    TRY(read_open_options(call, &login));
    SCOPED(passphrase_asker) asker = {.call = call, .what = "your identity (empty for none)"};
    AUTO_RESULT reed_identity_info *info = NULL;
    TRY(reed_identity_change_passphrase(call->op, &login, ask_new_passphrase(&asker), &info));
    print_changed_identity(call, info);
    return OK;
}

static status run_set_repo(invocation *call) {
    reed_open_options login;
    TRY(read_open_options(call, &login));
    AUTO_RESULT reed_identity_info *info = NULL;
    TRY(reed_identity_set_repository(call->op, &login, call->words.at[0], &info));
    print_changed_identity(call, info);
    return OK;
}

static status run_pin(invocation *call) {
    reed_open_options login;
    TRY(read_open_options(call, &login));
    const char *word = call->words.n ? call->words.at[0] : NULL;
    reed_public_key root_key;
    bool is_root_key = word && hex_decode(word, &root_key, sizeof root_key);

    AUTO_RESULT reed_identity_info *info = NULL;
    if (word && !is_root_key) {
        TRY(reed_identity_accept(call->op, &login, word, &info));
    } else {
        reed_identity_pin_options options = {.struct_size = sizeof options,
                                             .root_key = is_root_key ? &root_key : NULL,
                                             .vault = flag_value(call, "vault")};
        TRY(reed_identity_pin(call->op, &login, &options, &info));
    }
    print_changed_identity(call, info);
    return OK;
}

const command identity_new_command = {
    .name = "identity new",
    .arguments = "",
    .purpose = "Make keys of your own, for an admin to add",
    .details =
        "It writes the identity, and its public keys as FILE.pub. The private keys never leave your machine.",
    .examples = "reed identity new --passphrase",
    .flags = FLAGS(OUT_FLAG, LOCK_FLAGS),
    .run = run_new,
};

const command identity_show_command = {
    .name = "identity show",
    .arguments = "[FILE]",
    .max_words = 1,
    .purpose = "Show an identity's name, public key and what it trusts",
    .examples = "reed identity show",
    .run = run_show,
};

const command identity_passwd_command = {
    .name = "identity passwd",
    .arguments = "",
    .purpose = "Set, change or remove the passphrase of your identity",
    .examples = "reed identity passwd",
    .flags = FLAGS(NEW_PASSWORD_FLAG),
    .run = run_passwd,
};

const command identity_set_repo_command = {
    .name = "identity set-repo",
    .arguments = "REPO",
    .min_words = 1,
    .max_words = 1,
    .purpose = "Change the repository's address in your identity",
    .examples = "reed identity set-repo reeds://backup.example.com:7400",
    .run = run_set_repo,
};

const command identity_pin_command = {
    .name = "identity pin",
    .arguments = "[FILE|ROOT_KEY]",
    .max_words = 1,
    .purpose = "Set what your identity trusts",
    .details = "FILE is what an admin wrote with user add --public-key. ROOT_KEY is what authority rotate "
               "printed: after a theft of the authority, get it by a way that the thief cannot touch. "
               "Without either, it pins the newest roster. With --vault, that vault becomes your default.",
    .examples = "reed identity pin di.pin\n"
                "reed identity pin --vault lab",
    .run = run_pin,
};
