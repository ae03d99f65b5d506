/* What the tests of the public interface share. Each case runs in a new directory with a repository in it. */
#pragma once

#include <reed.h>
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define assert_status(call, expected) check_status(call, expected, #call, __FILE__, __LINE__)
#define assert_ok(call) assert_status(call, REED_OK)
void check_status(reed_status found, reed_status expected, const char *call, const char *file, int line);

#define PASSPHRASE "correct horse"
int enter_new_repository(void **state);
int remove_repository(void **state);
#define IN_REPOSITORY(test) cmocka_unit_test_setup_teardown(test, enter_new_repository, remove_repository)
#define TEST(name) static void name(__attribute__((unused)) void **state)

reed_session *open_as_founder(void);
/* Bytes that do not compress, and are the same for the same seed. The caller frees them. */
uint8_t *make_noise(size_t size, uint64_t seed);
void write_file(const char *path, const void *bytes, size_t size);
/* Backs up one path into the default vault. */
void back_up(reed_session *session, const char *path);
uint64_t count_snapshots(reed_session *session);
