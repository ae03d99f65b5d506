/* Commands and their flags. One description serves the parser, --help, the man pages and completion. */
#pragma once

#include "base/bytes.h"

/* A flag that takes a value in one command and none in another must follow the command's name. */
typedef struct {
    const char *name; /* NULL ends a list */
    char letter;
    const char *value; /* what --help calls it; NULL for a switch */
    const char *help;
} flag;
#define FLAGS(...) ((const flag[]){__VA_ARGS__, {0}})

typedef struct invocation invocation;
typedef struct {
    const char *name; /* one word, or two */
    const char *arguments;
    size_t min_words, max_words; /* how many of them */
    const char *purpose;
    const char *details;  /* may be NULL */
    const char *examples; /* one a line */
    const flag *flags;    /* may be NULL */
    status (*run)(invocation *call);
} command;
#define MANY SIZE_MAX

/* In the order of --help. Each list ends with an empty element. */
typedef struct {
    const char *title;
    const command *const *commands;
} chapter;
extern const chapter chapters[];
extern const flag global_flags[];
#define each_command(c)                                                                                      \
    for (const chapter *chapter_ = chapters; chapter_->title; chapter_++)                                    \
        for (const command *const *at_ = chapter_->commands, *(c); ((c) = *at_); at_++)
#define each_flag(f, list) for (const flag *(f) = (list); (f) && (f)->name; (f)++)

typedef struct {
    const char *name;
    char *value;
} given_flag;

struct invocation {
    const command *command; /* NULL if the words name none */
    strings words;          /* after the command's own */
    VEC(given_flag) flags;
    bool words_are_fenced; /* they all follow "--", so none was taken for a flag */
    reed_operation *op;    /* for every call of the library */
    bool json, json_events;
    bool incomplete; /* done, but files were skipped or changed */
};
void invocation_free(invocation *call);
STATUS invocation_parse(int argc, const char **argv, invocation *out);

size_t flag_count(const invocation *call, const char *name);
/* The last one given; or else the variable, which may be NULL, unless it is empty; or else NULL. */
const char *flag_or(const invocation *call, const char *name, const char *variable);
static inline const char *flag_value(const invocation *call, const char *name) {
    return flag_or(call, name, NULL);
}
STATUS flag_required(const invocation *call, const char *name, const char **out);
void flag_values(const invocation *call, const char *name, strings *out);
/* Also splits each at commas. */
void flag_list(const invocation *call, const char *name, strings *out);

/* These leave `out` as it is if the flag is not given. */
STATUS flag_number(const invocation *call, const char *name, uint64_t min, uint64_t max, uint64_t *out);
STATUS flag_size(const invocation *call, const char *name, uint64_t unit, uint64_t *out);
STATUS flag_seconds(const invocation *call, const char *name, uint64_t *out);
STATUS flag_time(const invocation *call, const char *name, int64_t *out);
/* `choices` is "a|b|c", and `out` the index. */
STATUS flag_choice(const invocation *call, const char *name, const char *choices, unsigned *out);
/* From --NAME, --iNAME, --NAME-file and --iNAME-file, in the order given. */
STATUS read_patterns(const invocation *call, const char *name, reed_patterns **out);
DEFINE_OWNED(reed_patterns, reed_patterns_free)
/* Puts the flag's name before the message of a failure. */
STATUS about_flag(const char *name, status result);
/* A list or a policy that a person wrote; "-" is standard input. */
STATUS read_typed_file(const char *path, buf *out);
