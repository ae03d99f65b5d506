#include "cli/commands.h"
#include "cli/output.h"
#include "crypto/sha256.h"

static status run(invocation *call) {
    if (call->json)
        say_json(json_pack("{ssss}", "version", REED_VERSION, "sha256", sha256_selected()));
    else
        say("reed %s", REED_VERSION);
    return OK;
}

const command version_command = {
    "version",
    "",
    0,
    0,
    "Print the version",
    "With --json it also names the SHA-256 kernel in use. REED_SHA256 forces one: avx512, shani or openssl.",
    "reed version --json",
    NULL,
    run};
