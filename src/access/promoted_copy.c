#include "access/promoted_copy.h"

void copy_contents_free(copy_contents *copy) {
    team_roster_release(&copy->roster);
    vec_each (records, &copy->vaults)
        chain_free(records);
    vec_each (statement, &copy->suspensions)
        suspension_free(statement);
    free(copy->vaults.at);
    free(copy->suspensions.at);
    *copy = (copy_contents){0};
}

void promotion_entry_free(promotion_entry *entry) {
    buf_free(&entry->rosters);
    team_roster_release(&entry->last);
    buf_free(&entry->keyrings);
    vec_each (statement, &entry->suspensions)
        suspension_free(statement);
    free(entry->suspensions.at);
    *entry = (promotion_entry){0};
}
