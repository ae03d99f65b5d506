#include "cli/commands.h"
#include "cli/new_passphrase.h"
#include "cli/open.h"
#include "cli/output.h"
#include "cli/stores.h"

#include <strings.h>

/* The words are in the order of the library's numbers. */
static STATUS read_choices(const invocation *call, reed_init_options *options) {
    unsigned chunker = 0;
    unsigned scheme = 0;
    unsigned keys = 0;
    unsigned oprf = 0;
    TRY(flag_choice(call, "chunker", "fastcdc|rabin|fixed", &chunker));
    TRY(flag_choice(call, "scheme", "enhanced|basic", &scheme));
    TRY(flag_choice(call, "keys", "segment|chunk", &keys));
    TRY(flag_choice(call, "oprf", "ristretto255|rsa", &oprf));
    options->chunker = (reed_chunker)chunker;
    options->scheme = (reed_scheme)scheme;
    options->keys = (reed_key_scope)keys;
    options->oprf = (reed_oprf)oprf;
    return OK;
}

/* To the library 0 means the default. So a 0 that was given becomes 1, which it refuses as too small. */
static STATUS read_size(const invocation *call, const char *flag_name, uint32_t *out) {
    if (!flag_count(call, flag_name))
        return OK;
    uint64_t size = 0;
    TRY(flag_size(call, flag_name, 1, &size));
    size = GREATER(size, 1);
    *out = (uint32_t)LESSER(size, UINT32_MAX);
    return OK;
}

static STATUS read_compression(const invocation *call, reed_init_options *options) {
    const char *given = flag_value(call, "compression");
    if (given && (strcasecmp(given, "none") == 0 || strcasecmp(given, "off") == 0)) {
        options->no_compression = true;
        return OK;
    }
    uint64_t level = 0;
    if (flag_number(call, "compression", 1, REED_MAX_COMPRESSION_LEVEL, &level) != OK)
        return failure(ERR_USAGE, "--compression takes none, or a level from 1 to %d",
                       REED_MAX_COMPRESSION_LEVEL);
    options->compression_level = (uint32_t)level;
    return OK;
}

static STATUS read_format(const invocation *call, reed_init_options *options) {
    uint64_t format = 0;
    if (flag_number(call, "format", 1, REED_NEWEST_FORMAT, &format) != OK)
        return failure(ERR_USAGE, "--format takes 1 or 2");
    options->format = (uint32_t)format;
    return OK;
}

static void print_as_json(const reed_init_result *made, const char *directory, const char *authority_file) {
    json_t *document = json_object();
    json_set_text(document, "repository", directory);
    json_set_public_id(document, "id", &made->id);
    json_set_hex(document, "root_key", SPAN_OF(made->root_key));
    json_set_count(document, "format", made->format);
    if (authority_file)
        json_set_text(document, "authority", authority_file);
    print_json(document);
}

static void print_as_text(const reed_init_result *made, const char *directory, const char *authority_file) {
    print_summary("made repository %s at %s, in format %u; you are its founder, admin",
                  short_public_id(&made->id).s, directory, made->format);
    if (authority_file)
        print_summary("Keep the passphrase and a copy of %s safe, apart from this machine. Without both, the "
                      "founder's backups cannot be read and no member can be added or revoked.",
                      authority_file);
    else
        print_summary("Keep the passphrase safe, apart from this machine. With it and the stores, everything "
                      "can be restored. Without it, nobody can help.");
}

static status run(invocation *call) {
    SCOPED(data_stores) stores = {0};
    TRY(read_data_stores(call, &stores));
    reed_init_options options = {.struct_size = sizeof options,
                                 .data_store = stores.single,
                                 .dispersed_over = stores.dispersed_over,
                                 .need = stores.need,
                                 .key_store = flag_value(call, "key-store"),
                                 .catalog = flag_value(call, "catalog"),
                                 .authority_file = flag_or(call, "authority", "REED_AUTHORITY"),
                                 .single_writer = flag_count(call, "single-writer"),
                                 .cache_directory = flag_or(call, "cache-dir", "REED_CACHE_DIR"),
                                 .no_padding = flag_count(call, "no-padding")};
    TRY(read_choices(call, &options));
    TRY(read_size(call, "chunk-size", &options.chunk_size));
    TRY(read_size(call, "segment-size", &options.segment_size));
    TRY(read_compression(call, &options));
    TRY(read_format(call, &options));

    const char *directory = flag_or(call, "repo", "REED_REPO");
    SCOPED(passphrase_asker) asker = {.call = call};
    AUTO_RESULT reed_init_result *made = NULL;
    TRY(reed_init(call->op, directory, ask_first_passphrase(&asker), &options, &made));
    if (call->json)
        print_as_json(made, directory, options.authority_file);
    else
        print_as_text(made, directory, options.authority_file);
    return OK;
}

const command init_command = {
    .name = "init",
    .arguments = "",
    .purpose = "Make a repository",
    .details =
        "The passphrase seals the authority, which holds the repository's master keys. It lies in the key "
        "store unless --authority names a file for it. The format can be raised later, with upgrade. The "
        "other settings cannot be changed. The "
        "defaults are the best for most data; the other choices are there to match the REED paper.",
    .examples =
        "reed -r /srv/backup init\n"
        "reed -r /srv/backup init --authority ~/authority\n"
        "reed -r s3:https://s3.example.com/bucket/reed init\n"
        "reed -r sftp:backup@nas.example.com:reed init\n"
        "reed -r /srv/backup init --data-store /mnt/a --data-store /mnt/b --data-store /mnt/c --need 2",
    .flags = FLAGS(
        DATA_STORE_FLAG, NEED_FLAG, KEY_STORE_FLAG, CATALOG_FLAG, SINGLE_WRITER_FLAG,
        {"format", 0, "NUMBER", "2 (the default), or 1 for a team that still has clients of release 1.0"},
        {"chunker", 0, "KIND", "fastcdc (the default), rabin or fixed"},
        {"chunk-size", 0, "SIZE",
         "On average: a power of two from 2K to 256K; by default 64K, and 8K for rabin"},
        {"segment-size", 0, "SIZE", "How much data shares one key, on average; by default 1M"},
        {"scheme", 0, "KIND", "enhanced (the default), or basic, which needs --keys chunk"},
        {"keys", 0, "KIND", "One key for each segment (the default), or for each chunk"},
        {"oprf", 0, "KIND", "ristretto255 (the default), or rsa"},
        {"compression", 0, "LEVEL", "none, or zstd's 1 to 19; by default 3"},
        {"no-padding", 0, NULL, "Do not blur the sizes of chunks"}),
    .run = run,
};
