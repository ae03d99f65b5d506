/* Running numbered tasks on several threads. */
#include "base/threads.h"
#include "support/check.h"

enum { TASKS = 200, THREADS = 4 };

typedef struct {
    atomic_size_t runs[TASKS];
    atomic_size_t on_other_threads;
    pthread_t caller;
    size_t failing; /* the index of the task that fails; TASKS for none */
} tally;

static status count_run(void *context, size_t index) {
    tally *seen = context;
    seen->runs[index]++;
    if (!pthread_equal(pthread_self(), seen->caller))
        seen->on_other_threads++;
    return index == seen->failing ? failure(ERR_FULL, "task %zu fails", index) : OK;
}

TEST(each_task_runs_once) {
    static const size_t counts[] = {0, 1, THREADS - 1, TASKS};
    for (size_t threads = 0; threads <= THREADS; threads++) {
        for (size_t i = 0; i < COUNT(counts); i++) {
            tally seen = {.caller = pthread_self(), .failing = TASKS};
            assert_ok(run_in_parallel(counts[i], threads, count_run, &seen));
            for (size_t index = 0; index < TASKS; index++)
                assert_int_equal(seen.runs[index], index < counts[i]);
            if (threads <= 1 || counts[i] <= 1)
                assert_int_equal(seen.on_other_threads, 0);
        }
    }
}

TEST(no_task_starts_after_a_failure) {
    tally seen = {.caller = pthread_self(), .failing = 5};
    assert_status(run_in_parallel(TASKS, 1, count_run, &seen), ERR_FULL);
    for (size_t index = 0; index < TASKS; index++)
        assert_int_equal(seen.runs[index], index <= seen.failing);
}

typedef struct {
    pthread_barrier_t all_started;
    pthread_t caller;
    atomic_size_t ended;
} meeting;

/* No task ends before all have started, so each has a thread of its own. */
static status fail_unless_on_caller(void *context, size_t index) {
    meeting *m = context;
    (void)index;
    pthread_barrier_wait(&m->all_started);
    m->ended++;
    return pthread_equal(pthread_self(), m->caller) ? OK : failure(ERR_FULL, "another thread fails");
}

TEST(tasks_run_side_by_side_and_the_caller_hears_of_any_failure) {
    meeting m = {.caller = pthread_self()};
    pthread_barrier_init(&m.all_started, NULL, THREADS);
    assert_status(run_in_parallel(THREADS, THREADS, fail_unless_on_caller, &m), ERR_FULL);
    assert_message("another thread fails");
    assert_int_equal(m.ended, THREADS);
    pthread_barrier_destroy(&m.all_started);
}

RUN_TESTS(cmocka_unit_test(each_task_runs_once), cmocka_unit_test(no_task_starts_after_a_failure),
          cmocka_unit_test(tasks_run_side_by_side_and_the_caller_hears_of_any_failure))
