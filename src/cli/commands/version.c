#include "base/operation.h"
#include "chunk/zstd_version.h"
#include "cli/commands.h"
#include "cli/output.h"
#include "crypto/sha256.h"

static status run(invocation *call) {
    if (call->json)
        print_json(json_pack("{sssssssb}", "version", REED_VERSION, "sha256", sha256_selected(), "zstd",
                             zstd_version(), "zstd_pinned", zstd_is_pinned()));
    else
        print_line("reed %s", REED_VERSION);
    if (!zstd_is_pinned())
        warning("this build uses zstd %s, and other builds of reed use %s. Each reads what the other stores, "
                "but equal data that they back up into different vaults may be stored twice, and neither can "
                "be relied on to heal the other's lost chunks",
                zstd_version(), REED_PINNED_ZSTD);
    return OK;
}

const command version_command = {
    .name = "version",
    .arguments = "",
    .purpose = "Print the version",
    .details =
        "With --json it also names the version of zstd and the SHA-256 kernel in use. REED_SHA256 forces "
        "a kernel: avx512, shani or openssl.",
    .examples = "reed version --json",
    .run = run,
};
