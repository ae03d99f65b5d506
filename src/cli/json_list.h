/* A JSON array that is printed while the library gives its elements. It starts only with the first of them,
 * so a call that fails before it lists anything prints nothing. */
#pragma once

#include "cli/output.h"

typedef struct {
    bool started;
} json_list;

/* Call it also once the list is known to be complete, since it may be empty. */
static inline void json_list_start(json_list *list) {
    if (!list->started)
        print_json_array();
    list->started = true;
}

/* Takes over the value. */
static inline void json_list_add(json_list *list, json_t *value) {
    json_list_start(list);
    print_json_element(value);
}
