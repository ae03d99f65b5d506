/* What may be the name of a member or a vault, and what may be an attribute. */
#pragma once

#include "base/bytes.h"

/* With the terminating NUL. */
enum { NAME_SIZE = 65, ATTRIBUTE_SIZE = 129 };

/* These fail with ERR_USAGE, and state the rule. `what` is "member", "vault" and so on. */
STATUS check_name(const char *name, const char *what);
STATUS check_attribute(const char *attribute);
bool is_name_character(char c);
