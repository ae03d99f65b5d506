/* The commands that the faults are tried on. The set-up and the verification run some of them too. */
#pragma once

#include "faults/setup.h"

/* `done` is set once the user has been told so, which is before the repository is closed. */
STATUS site_run_command(const fault_setup *s, const char *repo, bool *done);

bool mirrors(tested_command command);
bool meets_garbage(tested_command command);

/* A snapshot of lab, if it is still there. */
STATUS run_forget(session *s, const digest *id);
/* Of lab, which bob then no longer reads. */
STATUS run_rekey(session *ann, bool with_data);
STATUS run_garbage(session *ann);
/* If lab keeps nothing to go back to, it only rekeys, as the command's message advises. */
STATUS run_revert(session *boss);
/* `command` is DO_REVOKE or DO_ROTATE. */
STATUS run_as_admin(session *boss, const char *repo, tested_command command);
STATUS run_recover(const char *repo);
STATUS run_mirror(const char *from, const char *to);
/* To the directories repo/site-0 to repo/site-2, of which two are needed, or back to repo. */
STATUS run_move(const char *repo, bool disperses);
/* It fails unless every site is whole afterwards. */
STATUS run_quick_repair(const fault_setup *s, const char *repo);
