/* reed erase */
#include "base/operation.h"
#include "cli/commands.h"
#include "cli/console.h"
#include "cli/match_view.h"
#include "cli/open.h"
#include "cli/passphrase.h"
#include "cli/rekeying.h"

typedef struct {
    const char *key; /* in JSON */
    const char *text;
} unreached_place;

static const unreached_place unreached[] = {
    {"same_contents", "the same contents under another name, or in another vault"},
    {"other_repositories",
     "other repositories, restic's too, from which a copy or an import can bring it back"},
    {"mirrors", "mirrors, until their next update; and any other copy of the store"},
    {"bucket_versions", "old versions in a bucket, and snapshots of the store's file system"},
    {"caches", "the caches of clients"},
    {"source", "the source itself: a backup saves the file again while it is there"},
};

static char *describe_plan(const reed_erase_plan *plan) {
    phrase vaults = counted(plan->vaults, "vault");
    if (plan->snapshots == 0)
        return xprintf("remove for good all that was forgotten earlier in %s", vaults.s);
    return xprintf("erase %s from %s, and remove for good all that was forgotten earlier in %s",
                   counted(plan->paths, "path").s, counted(plan->snapshots, "snapshot").s, vaults.s);
}

static reed_status confirm_on_terminal(void *context, const reed_erase_plan *plan) {
    const match_view *view = context;
    AUTO_FREE char *what = describe_plan(plan);
    /* With --json the matches have not been shown. */
    if (view->call->json || !has_terminal())
        return failure(ERR_USAGE, "this would %s; confirm it with --yes", what);
    AUTO_FREE char *prompt = xprintf("This will %s. It cannot be undone. Type yes to go on: ", what);
    SCOPED(buf) answer = {0};
    TRY(console_flush());
    TRY(ask_terminal(prompt, false, &answer));
    const char *word = text_trim(buf_string(&answer));
    return strcmp(word, "yes") == 0 || strcmp(word, "y") == 0 ? OK
                                                              : failure(ERR_FAILED, "nothing was erased");
}

static void print_as_json(const reed_erase_result *result, bool dry_run, match_view *view) {
    json_t *document = json_object();
    json_t *vaults = json_array();
    json_t *places = json_array();
    json_set_flag(document, "dry_run", dry_run);
    json_set_flag(document, "complete", result->complete);
    json_set_count(document, "snapshots", result->plan->snapshots);
    json_set_matches(document, view);
    json_object_set_new(document, "vaults", vaults);
    for (size_t i = 0; i < result->count; i++) {
        const reed_erased_vault *done = result->vaults[i];
        json_t *item = json_append_object(vaults);
        json_set_text(item, "name", done->name);
        json_set_count(item, "snapshots", done->snapshots);
        json_set_count(item, "bundles", done->bundles);
        json_set_count(item, "epoch", done->epoch);
        json_set_flag(item, "complete", done->complete);
        json_set_fallbacks(item, "fallbacks", done->fallbacks);
    }
    for (size_t i = 0; i < COUNT(unreached); i++)
        json_array_append_new(places, json_string(unreached[i].key));
    json_object_set_new(document, "not_reached", places);
    json_set_text(document, "cache_directory", result->cache_directory);
    print_json(document);
}

static void print_as_text(const reed_erase_result *result) {
    for (size_t i = 0; i < result->count; i++) {
        const reed_erased_vault *done = result->vaults[i];
        print_summary("vault %s: rewrote %s, retired %s%s", done->name,
                      counted(done->snapshots, "snapshot").s, counted(done->bundles, "bundle").s,
                      done->complete ? ", removed all that is unused, and rekeyed" : "; not finished");
    }
    print_summary("An erase cannot reach:");
    for (size_t i = 0; i < COUNT(unreached); i++)
        print_summary("  - %s", unreached[i].text);
    print_summary("This machine's caches are in %s, which you can delete.", result->cache_directory);
}

/* The caller frees it. */
static char *pattern_for_literal(const char *path) {
    SCOPED(buf) escaped = {0};
    for (const char *c = path; *c; c++) {
        if (strchr("\\*?[", *c) || (c == path && (*c == '!' || *c == '~')))
            buf_u8(&escaped, '\\');
        buf_u8(&escaped, (uint8_t)*c);
    }
    return xstrdup(buf_string(&escaped));
}

static STATUS read_erased_patterns(const invocation *call, reed_patterns **out) {
    bool is_literal = flag_count(call, "literal");
    *out = reed_patterns_new();
    vec_each (word, &call->words) {
        const char *bracket = strchr(*word, '[');
        if (!is_literal && bracket && (bracket == *word || bracket[-1] != '\\'))
            warning("in %s, the brackets stand for one of the characters in them. If they are part of the "
                    "name, give --literal",
                    *word);
        AUTO_FREE char *text = is_literal ? pattern_for_literal(*word) : xstrdup(*word);
        TRY(reed_patterns_add(call->op, *out, text, flag_count(call, "ignore-case")));
    }
    return OK;
}

static status run(invocation *call) {
    OWNED(reed_patterns) patterns = NULL;
    SCOPED(match_view) view = {.call = call, .names_vault = true};
    TRY(read_erased_patterns(call, &patterns));
    reed_erase_options options = {.struct_size = sizeof options,
                                  .patterns = patterns,
                                  .on_match = show_match,
                                  .confirm = flag_count(call, "yes") ? NULL : confirm_on_terminal,
                                  .context = &view,
                                  .all_vaults = flag_count(call, "all-vaults"),
                                  .dry_run = flag_count(call, "dry-run")};
    /* REED_VAULT is only a default. */
    options.vault = options.all_vaults ? flag_value(call, "vault") : named_vault(call);
    OWNED(reed_session) opened = NULL;
    TRY(open_session(call, &opened));
    AUTO_RESULT reed_erase_result *result = NULL;
    status outcome = reed_erase(call->op, opened, &options, &result);
    if (!result)
        return outcome;
    AUTO_FREE char *plan = describe_plan(result->plan);
    if (call->json)
        print_as_json(result, options.dry_run, &view);
    else if (options.dry_run)
        print_summary("this would %s", plan);
    else
        print_as_text(result);
    call->incomplete = !options.dry_run && !result->complete;
    if (call->incomplete && outcome == OK)
        warning("the erase is not complete: see above");
    return outcome;
}

const command erase_command = {
    .name = "erase",
    .arguments = "PATTERN...",
    .min_words = 1,
    .max_words = MANY,
    .purpose = "Remove files from every snapshot, and their bytes from the store",
    .details = "It shows what matches, and asks. Then it rewrites the vault's snapshots, deleted ones too, "
               "removes every "
               "byte that none of them uses, and rekeys. That takes the vault's owner or an admin. It stops "
               "at a hold, and "
               "finishes if you run it again after a failure. The exit code is 3 while the server still "
               "keeps the old bytes.",
    .examples = "reed erase /srv/lab/patients/4711.csv --vault lab\n"
                "reed erase '*-4711*' --all-vaults --dry-run",
    .flags = FLAGS({"all-vaults", 0, NULL, "In all the vaults that you own; for an admin, in all"},
                   {"literal", 0, NULL, "Take *, ? and [ as parts of names"},
                   {"ignore-case", 0, NULL, "Match in any letter case"},
                   {"dry-run", 'n', NULL, "Only list what matches"}, {"yes", 'y', NULL, "Do not ask"}),
    .run = run};
