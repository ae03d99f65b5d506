#include "cli/login.h"

void login_free(login *l) {
    member_login_free(&l->whole);
}

status login_open(const invocation *call, login *l) {
    reed_open_options options;
    TRY(read_open_options(call, &options));
    return member_login_open(&l->whole, &options);
}

const char *chosen_vault(const invocation *call, const session *s) {
    return named_vault(call) ? named_vault(call) : default_vault_name(s);
}
