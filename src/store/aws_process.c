#include "store/aws_process.h"

#include "os/program.h"

static bool is_escape(const char *c, char quote) {
    if (c[0] != '\\' || !c[1] || quote == '\'')
        return false;
    return !quote || c[1] == '"' || c[1] == '\\';
}

static STATUS split_words(const char *c, strings *words) {
    for (c += strspn(c, " \t"); *c; c += strspn(c, " \t")) {
        SCOPED(buf) word = {0};
        char quote = 0;
        for (; *c && (quote || !strchr(" \t", *c)); c++) {
            if (is_escape(c, quote))
                buf_u8(&word, (uint8_t) * ++c);
            else if (*c == quote)
                quote = 0;
            else if (!quote && strchr("\"'", *c))
                quote = *c;
            else
                buf_u8(&word, (uint8_t)*c);
        }
        if (quote)
            return failure(ERR_FAILED, "a quote is not closed");
        strings_add(words, buf_string(&word));
    }
    return words->n ? OK : failure(ERR_FAILED, "it names no program");
}

status aws_process_run(const char *command, buf *output) {
    SCOPED(strings) words = {0};
    TRY(split_words(command, &words));
    status result = program_run(&words, -1, output);
    /* A store's ERR_NOT_FOUND is about a blob. */
    return result == ERR_NOT_FOUND ? ERR_FAILED : result;
}
