/* Suspensions in the results of public functions. */
#pragma once

#include "client/suspensions.h"

/* It becomes a part of `result`. NULL stays NULL. */
const reed_suspension *result_suspension(void *result, const suspension *held, const team_roster *roster);
