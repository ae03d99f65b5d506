/* Completion scripts. Each finds the command among the words so far, and then offers what the tables here
 * have for it: commands, or flags, or else files. */
#include "base/text.h"
#include "cli/help.h"

static void print_flag_names(const flag *list, bool only_with_value) {
    each_flag (f, list) {
        if (only_with_value && !f->value)
            continue;
        printf(" --%s", f->name);
        if (only_with_value && f->letter)
            printf(" -%c", f->letter);
    }
}

static void print_flags_with_values(void) {
    print_flag_names(global_flags, true);
    each_command (c)
        print_flag_names(c->flags, true);
}

static void first_words(strings *out) {
    each_command (c)
        vec_add(out, xstrndup(c->name, strcspn(c->name, " ")));
    strings_sort_unique(out);
}

static void print_second_words(const char *group) {
    each_command (c)
        if (command_is_in_group(c, group))
            printf(" %s", strchr(c->name, ' ') + 1);
}

/* A function for bash and zsh that sets `offers` from the word at hand and those before it. */
static void print_offers_function(void) {
    SCOPED(strings) firsts = {0};
    first_words(&firsts);
    printf("_reed_offers() {\n"
           "    local current=$1 word name= skip= flags=\n"
           "    shift\n"
           "    offers=\n"
           "    for word; do\n"
           "        if [ -n \"$skip\" ]; then\n"
           "            [ \"$word\" = = ] || skip=\n"
           "            continue\n"
           "        fi\n"
           "        case '");
    print_flags_with_values();
    printf(" ' in *\" $word \"*) skip=1 ;; esac\n"
           "        case $word in -*) ;; *) name=\"$name$word \" ;; esac\n"
           "    done\n"
           "    [ -z \"$skip\" ] || return 0\n"
           "    case $name in\n"
           "    '') offers='");
    vec_each (first, &firsts)
        printf(" %s", *first);
    printf("' ;;\n");
    each_command (c) {
        printf("    '%s '*) flags='", c->name);
        print_flag_names(c->flags, false);
        printf("' ;;\n");
    }
    vec_each (first, &firsts) {
        printf("    '%s ') offers='", *first);
        print_second_words(*first);
        printf("' ;;\n");
    }
    printf("    esac\n    case $current in -*) offers=\"$flags");
    print_flag_names(global_flags, false);
    printf("\" ;; esac\n}\n");
}

void write_bash_completion(void) {
    print_offers_function();
    puts("_reed() {\n    local offers current=${COMP_WORDS[COMP_CWORD]}\n"
         "    _reed_offers \"$current\" \"${COMP_WORDS[@]:1:COMP_CWORD-1}\"\n"
         "    mapfile -t COMPREPLY < <(compgen -W \"$offers\" -- \"$current\")\n}\n"
         "complete -o default -F _reed reed");
}

void write_zsh_completion(void) {
    puts("#compdef reed");
    print_offers_function();
    puts("local offers\n_reed_offers \"${words[CURRENT]}\" \"${(@)words[2,CURRENT-1]}\"\n"
         "if [[ -n $offers ]]; then compadd -- ${=offers}; else _files; fi");
}

static void print_fish_description(const char *text) {
    printf(" -d '");
    for (const char *c = text; *c; c++) {
        if (*c == '\'' || *c == '\\')
            putchar('\\');
        putchar(*c);
    }
    puts("'");
}

static void print_fish_flags(const char *condition, const flag *list) {
    each_flag (f, list) {
        printf("complete -c reed -n '%s' -l %s%s", condition, f->name, f->value ? " -r" : "");
        if (f->letter)
            printf(" -s %c", f->letter);
        print_fish_description(f->help);
    }
}

void write_fish_completion(void) {
    printf("function __reed_name_is\n"
           "    set -l name ''\n"
           "    set -l skip\n"
           "    for word in (commandline -opc)[2..]\n"
           "        if set -q skip[1]\n"
           "            set skip\n"
           "        else if contains -- $word");
    print_flags_with_values();
    puts("\n"
         "            set skip 1\n"
         "        else if not string match -q -- '-*' $word\n"
         "            set name \"$name$word \"\n"
         "        end\n"
         "    end\n"
         "    string match -q -- $argv[1] $name\n"
         "end");
    print_fish_flags("true", global_flags);
    each_command (c) {
        int first = (int)strcspn(c->name, " ");
        AUTO_FREE char *condition = xprintf("__reed_name_is \"%s *\"", c->name);
        printf("complete -c reed -f -n '__reed_name_is \"\"' -a %.*s", first, c->name);
        if (c->name[first])
            printf("\ncomplete -c reed -f -n '__reed_name_is \"%.*s \"' -a %s", first, c->name,
                   c->name + first + 1);
        print_fish_description(c->purpose);
        print_fish_flags(condition, c->flags);
    }
}
