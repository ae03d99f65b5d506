/* One profile of AWS's shared credentials file. That is an INI file, in the dialect of Python's configparser,
 * with which the AWS command line reads it. */
#pragma once

#include "base/bytes.h"

typedef struct {
    const char *name, *value;
} aws_setting;

typedef struct {
    buf text; /* which the settings point into */
    bool found;
    VEC(aws_setting) own, inherited; /* the latter from [DEFAULT], which is not the profile "default" */
} aws_profile;
void aws_profile_free(aws_profile *p);

/* ERR_NOT_FOUND if there is no such file. */
STATUS aws_profile_read(const char *path, const char *name, aws_profile *out);
/* Names compare without regard to case. NULL if the setting is absent or empty. */
const char *aws_profile_get(const aws_profile *p, const char *name);
