#include "base/clock.h"
#include "base/operation.h"
#include "cli/commands.h"
#include "cli/people.h"

static void print_names(const char *what, const strings *names) {
    AUTO_FREE char *all = join(names);
    print_summary("%s access: %s", what, names->n ? all : "nobody");
}

static status run(invocation *call) {
    SCOPED(given_change) given = {0};
    SCOPED(login) l = {0};
    SCOPED(vault) v = {0};
    SCOPED(rekey_report) r = {0};
    const char *name = call->words.at[0];
    const vault_change *change = &given.change;
    TRY(read_change(call, &given));
    TRY(login_open(call, &l));
    double started = clock_seconds();
    TRY(vault_open(&l.s, name, &v));
    TRY(vault_rekey(&v, change, &r));
    json_t *result = json_pack("{sssbsb}", "vault", name, "lazy", change->lazy, "dry_run", change->dry_run);
    json_set_texts(result, "gained", &r.gained);
    json_set_texts(result, "lost", &r.lost);
    rekey_json(&r, result);
    if (!call->json) {
        print_names("gains", &r.gained);
        print_names("loses", &r.lost);
    }
    if (change->dry_run)
        conclude(call, result, "would move vault %s to epoch %u", name, r.epoch);
    else if (change->lazy)
        conclude(call, result, "vault %s is at epoch %u. What it holds already stays under the older keys",
                 name, r.epoch);
    else
        conclude(call, result, "vault %s is at epoch %u; re-encrypted %s, %s, in %s", name, r.epoch,
                 counted(r.objects, "object").s, format_size(r.bytes).s,
                 format_seconds(clock_seconds() - started).s);
    if (change->owner && !may_read(vault_head(&v), l.s.self))
        warning("you made this key, so it does not shut you out. To do that, have %s run: reed rekey %s",
                change->owner, name);
    return check_nothing_dropped(r.unopenable);
}

const command rekey_command = {
    "rekey",
    "VAULT",
    1,
    1,
    "Replace a vault's key, and change who may read or write it",
    "It re-encrypts the vault's metadata and deletes the old ciphertext, so that no old key opens anything. "
    "The data "
    "itself is not touched, and others go on working meanwhile. If it is cut short, repeat it. What is not "
    "given stays "
    "as it is. To take a policy back, name only the owner.",
    "reed rekey lab\nreed rekey lab --policy 'dept:lab or di' --lazy\nreed rekey lab --owner bo",
    FLAGS(POLICY_FLAGS, LAZY_FLAG,
          {"new-chain", 0, NULL, "Start a fresh chain of keys, if the owner's may have leaked"},
          DRY_RUN_FLAG),
    run};
