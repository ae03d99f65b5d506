#include "cli/commands.h"
#include "cli/login.h"
#include "cli/output.h"
#include "cli/passphrase.h"

#include <strings.h>

static STATUS read_settings(const invocation *call, settings *s) {
    unsigned chunker = s->chunker, scheme = s->scheme, keys = s->keys, oprf = s->oprf;
    uint64_t chunk_size = s->chunk_size, segment_size = s->segment_size, level = s->compression;
    const char *compression = flag_value(call, "compression");
    TRY(flag_choice(call, "chunker", "fastcdc|rabin|fixed", &chunker));
    TRY(flag_choice(call, "scheme", "enhanced|basic", &scheme));
    TRY(flag_choice(call, "keys", "segment|chunk", &keys));
    TRY(flag_choice(call, "oprf", "ristretto255|rsa", &oprf));
    if (chunker == CHUNKER_RABIN)
        chunk_size = 8 * KIB;
    TRY(flag_size(call, "chunk-size", 1, &chunk_size));
    TRY(flag_size(call, "segment-size", 1, &segment_size));
    if (compression && (strcasecmp(compression, "none") == 0 || strcasecmp(compression, "off") == 0))
        level = 0;
    else if (flag_number(call, "compression", 1, 19, &level) != OK)
        return failure(ERR_USAGE, "--compression takes none, or a level from 1 to 19");
    *s = (settings){chunker,
                    (uint32_t)LESSER(chunk_size, UINT32_MAX),
                    (uint32_t)LESSER(segment_size, UINT32_MAX),
                    scheme,
                    keys,
                    oprf,
                    (uint8_t)level,
                    !flag_count(call, "no-padding")};
    return settings_check(s);
}

static void report(const invocation *call, const char *directory, const custody *held) {
    const trust_anchor *anchor = &held->authority.anchor;
    if (call->json) {
        json_t *result = json_object();
        json_set_text(result, "repository", directory);
        json_set_id(result, "id", &anchor->repository);
        json_set_hex(result, "root_key", SPAN_OF(anchor->root));
        if (held->file)
            json_set_text(result, "authority", held->file);
        print_json(result);
        return;
    }
    print_summary("made repository %s at %s; you are its founder, admin", short_id(&anchor->repository).s,
                  directory);
    if (held->file)
        print_summary(
            "Keep the passphrase and a copy of %s safe, apart from this machine. Without both, the founder's "
            "backups cannot be read and no member can be added or revoked.",
            held->file);
    else
        print_summary(
            "Keep the passphrase safe, apart from this machine. With it and the stores, everything can be "
            "restored. Without it, nobody can help.");
}

static status run(invocation *call) {
    settings chosen = default_settings;
    const char *directory;
    SCOPED(locations) where = {0};
    SCOPED(custody) held = {flag_or(call, "authority", "REED_AUTHORITY")};
    TRY(read_settings(call, &chosen));
    TRY(local_repository(call, &directory));
    given_locations(call, &where);
    TRY(passphrase_of_new_authority(call, &held.passphrase));
    if (held.passphrase.n == 0)
        return failure(ERR_FAILED, "the passphrase is empty, so no repository was made");
    TRY(repository_init(directory, &where, &chosen, &held));
    report(call, directory, &held);
    return OK;
}

const command init_command = {
    "init",
    "",
    0,
    0,
    "Make a repository",
    "The passphrase seals the authority, which holds the repository's master keys. It lies in the key store "
    "unless "
    "--authority names a file for it. The settings below cannot be changed later. The defaults are the best "
    "for "
    "most data; the other choices are there to match the REED paper.",
    "reed -r /srv/backup init\n"
    "reed -r /srv/backup init --authority ~/authority\n"
    "reed -r ~/.reed init --data-store s3:https://s3.example.com/bucket/reed",
    FLAGS(STORE_FLAGS, {"chunker", 0, "KIND", "fastcdc (the default), rabin or fixed"},
          {"chunk-size", 0, "SIZE",
           "On average: a power of two from 2K to 256K; by default 64K, and 8K for rabin"},
          {"segment-size", 0, "SIZE", "How much data shares one key, on average; by default 1M"},
          {"scheme", 0, "KIND", "enhanced (the default), or basic, which needs --keys chunk"},
          {"keys", 0, "KIND", "One key for each segment (the default), or for each chunk"},
          {"oprf", 0, "KIND", "ristretto255 (the default), or rsa"},
          {"compression", 0, "LEVEL", "none, or zstd's 1 to 19; by default 3"},
          {"no-padding", 0, NULL, "Do not blur the sizes of chunks"}),
    run};
