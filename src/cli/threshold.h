/* The key managers' threshold, as the commands that show it print it. */
#pragma once

#include "reed.h"

/* One line, or nothing if there is no threshold. */
void print_threshold(reed_session *session);
