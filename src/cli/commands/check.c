#include "client/upkeep/check.h"

#include "cli/commands.h"
#include "cli/login.h"
#include "cli/output.h"

enum { ALL_DATA = 1000000 };

static STATUS read_subset(const char *text, check_options *o) {
    char *end = NULL;
    double first = strtod(text, &end);
    end += strspn(end, " ");
    uint64_t parts = 0;
    if (strcmp(end, "%") == 0 && first > 0 && first <= 100) {
        o->per_million = (uint32_t)GREATER(first * (ALL_DATA / 100.0), 1);
        return OK;
    }
    if (*end != '/' || parse_count(end + 1, UINT32_MAX, &parts) != OK ||
        !(first >= 1 && first <= (double)parts) || first != (uint32_t)first)
        return failure(
            ERR_USAGE,
            "--read-data-subset takes a share such as 5%%, or N/T for the Nth of T parts, and not \"%s\"",
            text);
    *o = (check_options){false, (uint32_t)first - 1, (uint32_t)parts, ALL_DATA};
    return OK;
}

static void report_json(const check_report *r) {
    json_t *result = json_object(), *hurt = json_array();
    json_set_flag(result, "ok", !r->problem_count && !r->hurt.n);
    json_set_count(result, "snapshots", r->snapshots);
    json_set_count(result, "snapshots_opened", r->snapshots_opened);
    json_set_count(result, "bytes_read", r->bytes_read);
    json_set_count(result, "chunks_verified", r->chunks_verified);
    json_set_count(result, "repaired", r->repaired);
    json_set_count(result, "problem_count", r->problem_count);
    json_set_texts(result, "problems", &r->problems);
    vec_each (h, &r->hurt) {
        json_t *fields = json_append_object(hurt);
        json_set_id(fields, "snapshot_id", &h->id);
        json_set_text(fields, "vault", h->vault);
        json_set_count(fields, "file_count", h->file_count);
        json_set_texts(fields, "files", &h->files);
        if (h->beyond_healing)
            json_set_flag(fields, "beyond_healing", true);
    }
    json_object_set_new(result, "damaged_snapshots", hurt);
    print_json(result);
}

static void report_text(const check_report *r) {
    vec_each (problem, &r->problems)
        print_line("%s", *problem);
    if (r->problem_count > r->problems.n)
        print_line("and %" PRIu64 " more", r->problem_count - r->problems.n);
    vec_each (h, &r->hurt) {
        print_line("snapshot %s of vault %s is damaged%s", short_id(&h->id).s, h->vault,
                   h->file_count ? ":" : "; a check by one of its readers names the files");
        vec_each (file, &h->files)
            print_line("  %s", *file);
        if (strings_has(&h->files, "/"))
            print_line(
                "  No backup heals that. Put the lost file of the store back and run reed recover, or forget "
                "it");
        else if (h->beyond_healing)
            print_line("  No backup can mend this snapshot. Restore what you need of it, and forget it");
        if (h->file_count > h->files.n)
            print_line("  and %" PRIu64 " more", h->file_count - h->files.n);
    }
    print_summary("checked %s, %" PRIu64 " of them with their keys; read %s and verified %s%s",
                  counted(r->snapshots, "snapshot").s, r->snapshots_opened, format_size(r->bytes_read).s,
                  counted(r->chunks_verified, "chunk").s,
                  r->problem_count || r->hurt.n ? "" : "; no damage was found");
}

static STATUS run_with(const invocation *call, const check_options *options, check_report *r) {
    SCOPED(login) l = {0};
    TRY(login_open(call, &l));
    TRY(check_run(&l.s, options, r));
    (call->json ? report_json : report_text)(r);
    return OK;
}

static const char *advice_for(const check_report *r) {
    vec_each (h, &r->hurt)
        if (!h->beyond_healing)
            return "Back up the same data again, which makes a whole snapshot. That may mend the older ones "
                   "too; "
                   "forget those that check still names";
    return "New backups do not use the damaged data";
}

static status check(invocation *call) {
    SCOPED(check_report) r = {0};
    check_options options = {.parts = 1, .per_million = flag_count(call, "read-data") ? ALL_DATA : 0};
    const char *subset = flag_value(call, "read-data-subset");
    if (subset && options.per_million)
        return failure(ERR_USAGE, "give either --read-data or --read-data-subset");
    if (subset)
        TRY(read_subset(subset, &options));
    TRY(run_with(call, &options, &r));
    if (r.problem_count)
        return failure(ERR_DAMAGED,
                       "the repository is damaged. Run reed repair, and then back up the same data again");
    return r.hurt.n
               ? failure(ERR_DAMAGED, "damage hurts %s. %s", counted(r.hurt.n, "snapshot").s, advice_for(&r))
               : OK;
}

static status repair(invocation *call) {
    SCOPED(check_report) r = {0};
    TRY(run_with(call, &(check_options){true, 0, 1, ALL_DATA}, &r));
    if (!call->json && (r.repaired || r.hurt.n))
        print_summary("repaired %s%s%s", counted(r.repaired, "blob").s, r.hurt.n ? ". " : "",
                      r.hurt.n ? advice_for(&r) : "");
    return r.problem_count > r.repaired
               ? failure(ERR_DAMAGED, "some of the damage above cannot be repaired from here")
               : OK;
}

const command check_command = {
    "check",
    "",
    0,
    0,
    "Look for damage, and name the snapshots and files that it hurts",
    "It checks that all that the snapshots refer to is there, in the vaults that you read or look after. An "
    "operator "
    "needs no key for that. In vaults that you can read it also opens all metadata, and verifies the chunks "
    "that it "
    "reads against their fingerprints. The exit code is 5 if there is damage.",
    "reed check\nreed check --read-data\nreed check --read-data-subset 3/7",
    FLAGS({"read-data", 0, NULL, "Also read all data"},
          {"read-data-subset", 0, "PART", "Read a random share such as 5%, or N/T for the Nth of T parts"}),
    check};

const command repair_command = {"repair",
                                "",
                                0,
                                0,
                                "Set damage aside, and save what is whole",
                                "It reads all data. What is whole in a damaged container is saved in a new "
                                "one, and the old one moves to damaged/ "
                                "in the data store. The next backup that has the lost data uploads it again, "
                                "which heals the old snapshots too if it is compressed to the same bytes.",
                                "reed repair && reed backup ~/work",
                                NULL,
                                repair};
