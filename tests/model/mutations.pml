/* Each safeguard has a name. With -DREMOVED=NAME the model goes without that one, and the search must find a violation.
 * `run` fails unless it has a case for every name here. */

/* Of line.pml and reader.pml. */
#define FIRST_IF_ABSENT 1
#define LOSER_CATCHES_UP 2
#define OWN_SECOND_COPY 3
#define OWN_COMPARISON 4
#define FOREIGN_SECOND_COPY 5
#define FOREIGN_COMPARISON 6
#define ONE_LOSS_AT_MOST 7
#define ENTRIES_ARE_KEPT 8
#define SECOND_COPY_FIRST 9
#define READ_BY_NAME 10
#define UNDECIDED_IS_NO_FORK 11

/* Of state.pml and its parts. */
#define START_CATCHES_UP 12
#define START_RECORD 13
#define UPLOAD_FENCE 14
#define UPLOAD_EPOCH 15
#define RECHECK_TRASH 16
#define RECHECK_STORE 17
#define REBASE_DELETED 18
#define REBASE_EPOCH 19
#define REBASE_RECORD 20
#define REBASE_REFERENT 21
#define COMMIT_HOLDS 22
#define COMMIT_FENCE 23
#define COMMIT_EPOCH 24
#define COMMIT_RECORD 25
#define COMMIT_SIGNER 26
#define FRESH_SPARE_NAME 27
#define STRAY_UNKNOWN 28
#define MOVE_FENCE 29
#define MOVE_SOURCE 30
#define REKEY_ROSTER 31
#define RETIRE_AFTER_ENTRY 32
#define REKEY_NO_OLDER_PACK 33
#define ENDORSEMENT 34
#define SUSPENSION_FIRST 41
#define COMMIT_SUSPENDED 42

/* Of files.pml. */
#define SPARE_FIRST 35
#define SPARE_TAG 36
#define SPARE_FENCE 37
#define ENTRY_DECIDES 38
#define NEXT_FINISHES 39
#define FINISHER_LOOKS_AGAIN 40

#ifndef REMOVED
#define REMOVED 0
#endif

#define unless_removed(name, condition) (REMOVED == name || (condition))
