#include "base/operation.h"
#include "cli/commands.h"
#include "cli/output.h"

static json_t *build_json(const reed_build_info *build) {
    json_t *fields = json_object();
    json_set_text(fields, "version", build->version);
    json_set_text(fields, "sha256", build->sha256_kernel);
    json_set_text(fields, "zstd", build->zstd_version);
    json_set_flag(fields, "zstd_pinned", build->zstd_is_pinned);
    json_set_public_texts(fields, "features", build->features);
    return fields;
}

static status run(invocation *call) {
    AUTO_RESULT reed_build_info *build = NULL;
    TRY(reed_get_build_info(&build));
    if (call->json)
        print_json(build_json(build));
    else
        print_line("reed %s", build->version);
    if (!build->zstd_is_pinned)
        warning("this build uses zstd %s, and other builds of reed use %s. Each reads what the other stores, "
                "but equal data that they back up into different vaults may be stored twice, and neither can "
                "be relied on to heal the other's lost chunks",
                build->zstd_version, build->pinned_zstd_version);
    return OK;
}

const command version_command = {
    .name = "version",
    .arguments = "",
    .purpose = "Print the version",
    .details =
        "With --json it also names the optional features of this build, the version of zstd and the SHA-256 "
        "kernel in use. REED_SHA256 forces a kernel: avx512, shani or openssl.",
    .examples = "reed version --json",
    .run = run,
};
