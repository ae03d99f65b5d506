#include "client/lost_record.h"

enum { MOST_NAMES_SHOWN = 4 };

/* The lost line may have given their slots to others, so its records never mean those who came since. */
static team_roster *without_later_members(const team_roster *roster, uint32_t promotion) {
    team_roster *earlier = roster_copy(roster);
    vec_each (m, &earlier->members)
        if (earlier->members.at[m->id].added >= promotion)
            m->removed = roster->number;
    return earlier;
}

/* No text stands for the empty policy, so one that admits nobody more takes its place. */
static char *text_of(const policy *lost, const policy *now, const team_roster *roster,
                     const char *for_empty) {
    SCOPED(policy) renewed = policy_renewed(lost, roster);
    if (renewed.n == 0)
        return now->n ? xstrdup(for_empty) : NULL;
    buf text = {0};
    policy_print(&renewed, roster, &text);
    return buf_string(&text);
}

void lost_rights_free(lost_rights *rights) {
    free(rights->readers);
    free(rights->writers);
    free(rights->owner);
}

lost_rights lost_rights_of(const record *lost, const record *head, const team_roster *roster,
                           uint32_t promotion) {
    static const record none;
    if (!head)
        head = &none;
    OWNED(team_roster) earlier = without_later_members(roster, promotion);
    const member *owner = roster_current(earlier, lost->owner);
    return (lost_rights){
        .readers = text_of(&lost->readers, &head->readers, earlier, ADMIN_ATTRIBUTE),
        .writers = text_of(&lost->writers, &head->writers, earlier, owner ? owner->name : ADMIN_ATTRIBUTE),
        .owner = owner ? xstrdup(owner->name) : NULL};
}

char *lost_rights_command(const lost_rights *rights, const char *verb, const char *vault_name) {
    buf command = {0};
    buf_printf(&command, "reed %s %s", verb, vault_name);
    if (rights->owner)
        buf_printf(&command, " --owner %s", rights->owner);
    if (rights->readers)
        buf_printf(&command, " --policy '%s'", rights->readers);
    if (rights->writers)
        buf_printf(&command, " --writers '%s'", rights->writers);
    return buf_string(&command);
}

/* The roster endorses what an admin had signed before they left. */
static bool has_word_of_admin(const record *r, const team_roster *roster) {
    return member_is_admin(roster_slot(roster, r->signer)) || roster_endorses(roster, &r->hash);
}

/* How many of the records came with the copy. */
static size_t count_before(const chain *records, uint32_t promotion) {
    size_t count = 0;
    while (count < records->n && records->at[count].roster_number < promotion)
        count++;
    return count;
}

/* An owner whom the lost record replaced could sign a chain of their own, so theirs does not count. */
static size_t index_of_new_chain(const chain *records, const team_roster *roster, uint32_t promotion) {
    size_t index = count_before(records, promotion);
    while (index < records->n && !has_word_of_admin(&records->at[index], roster))
        index++;
    return index;
}

bool chain_goes_on_after(const chain *records, const team_roster *roster, uint32_t promotion) {
    return count_before(records, promotion) == 0 ||
           index_of_new_chain(records, roster, promotion) < records->n;
}

/* Appends those who lost a right that they had in the copy's last record, and who have it in `later`. */
static void find_returned(const record *copied, const record *lost, const record *later,
                          const team_roster *earlier, strings *names) {
    vec_each (m, &earlier->members) {
        bool reads_again = may_read(copied, m) && !may_read(lost, m) && may_read(later, m);
        bool writes_again = may_write(copied, m) && !may_write(lost, m) && may_write(later, m);
        if (!m->removed && (reads_again || writes_again))
            strings_add(names, m->name);
    }
}

static char *describe_returned(const strings *names, const record *lost, const record *head,
                               const team_roster *roster, uint32_t promotion) {
    SCOPED(buf) list = {0};
    for (size_t i = 0; i < LESSER(names->n, (size_t)MOST_NAMES_SHOWN); i++)
        buf_printf(&list, "%s%s", i ? ", " : "", names->at[i]);
    if (names->n > MOST_NAMES_SHOWN)
        buf_printf(&list, " and %zu more", names->n - MOST_NAMES_SHOWN);
    SCOPED(lost_rights) rights = lost_rights_of(lost, head, roster, promotion);
    AUTO_FREE char *command = lost_rights_command(&rights, "rekey", lost->name);
    return xprintf(
        "this machine saw %s lose access to vault %s, and the promoted copy is older than that. It "
        "backs up nothing there until the owner or an admin has repeated the change: %s",
        buf_string(&list), lost->name, command);
}

/* Anyone can make a vault of a name that has come free, and then read what arrives. */
static char *object_to_namesake(const record *lost, const record *first, const team_roster *roster) {
    const member *maker = roster_slot(roster, first->signer);
    if (digest_equal(&lost->vault, &first->vault) || member_is_admin(maker) || maker->id == lost->owner)
        return NULL;
    return xprintf("vault %s was lost when a copy was promoted, and %s has made another of that name. This "
                   "machine backs up nothing there until an admin has deleted it, and made it again",
                   lost->name, maker->name);
}

char *lost_record_objection(const record *lost, const chain *records, const team_roster *roster,
                            uint32_t promotion) {
    char *to_namesake = object_to_namesake(lost, &records->at[0], roster);
    size_t copied = count_before(records, promotion);
    /* A deletion singles nobody out, and undoing one may be the very purpose of the promotion. */
    if (to_namesake || copied == 0 || lost->deleted)
        return to_namesake;

    /* Once a record has taken the rights again, any later one that gives them back does so on purpose. */
    OWNED(team_roster) earlier = without_later_members(roster, promotion);
    SCOPED(strings) returned = {0};
    for (size_t index = index_of_new_chain(records, roster, promotion); index < records->n; index++) {
        strings_free(&returned);
        returned = (strings){0};
        find_returned(&records->at[copied - 1], lost, &records->at[index], earlier, &returned);
        if (returned.n == 0)
            return NULL;
    }
    return describe_returned(&returned, lost, chain_head(records), roster, promotion);
}
