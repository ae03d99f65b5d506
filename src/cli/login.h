/* A session of the client, for the commands that do not use libreed yet. */
#pragma once

#include "api/login.h"
#include "cli/open.h"
#include "client/vault.h"

typedef union {
    member_login whole;
    session s; /* its first field */
} login;
void login_free(login *l);

STATUS login_open(const invocation *call, login *l);
const char *chosen_vault(const invocation *call, const session *s);
