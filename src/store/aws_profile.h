/* One profile of AWS's shared credentials file or its config file. Those are INI files, in the dialect of
 * Python's configparser, with which the AWS command line reads them. */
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

/* A profile's heading is [NAME] in the first, and [profile NAME] or [default] in the second. */
typedef enum { AWS_CREDENTIALS, AWS_CONFIG } aws_file_kind;

/* ERR_NOT_FOUND if there is no such file. */
STATUS aws_profile_read(const char *path, aws_file_kind kind, const char *name, aws_profile *out);
/* Names compare without regard to case. NULL if the setting is absent or empty. */
const char *aws_profile_get(const aws_profile *p, const char *name);
