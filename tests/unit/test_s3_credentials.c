/* The shared credentials file, in the forms that the AWS command line accepts. */
#include "base/file.h"
#include "os/atomic_file.h"
#include "store/s3_transfer.h"
#include "support/backends.h"
#include "support/check.h"

#include <unistd.h>

#define KEYS "aws_access_key_id = key\naws_secret_access_key = se=c:r #t\n"
#define WRONG_KEYS "aws_access_key_id = wrong\naws_secret_access_key = wrong\n"

static char *directory, *path;
static s3_credentials loaded;

static int begin(void **state) {
    (void)state;
    directory = scratch_directory();
    path = xprintf("%s/credentials", directory);
    clearenv();
    setenv("AWS_SHARED_CREDENTIALS_FILE", path, 1);
    return 0;
}

static int end(void **state) {
    (void)state;
    s3_credentials_free(&loaded);
    unlink(path);
    int result = rmdir(directory);
    free(path);
    free(directory);
    return result;
}

static STATUS load(const char *text) {
    span bytes = span_text(text);
    assert_ok(file_write(path, &bytes, 1, 0600, FILE_REPLACE));
    s3_credentials_free(&loaded);
    return s3_credentials_load(&loaded);
}

static void assert_keys_in(const char *text) {
    if (load(text) != OK)
        fail_msg("%s, in:\n%s", status_message(), text);
    assert_string_equal(loaded.key, "key");
    assert_string_equal(loaded.secret, "se=c:r #t");
}

TEST(every_spelling_gives_the_same_keys) {
    static const char *const files[] = {
        "[default]\n" KEYS,
        "[default]\nAWS_ACCESS_KEY_ID=key\nAws_Secret_Access_Key=se=c:r #t",
        "[default] # note\n" KEYS,
        "[default]; note\n" KEYS,
        "[default]\naws_access_key_id: key\naws_secret_access_key\t:se=c:r #t \n",
        "\xef\xbb\xbf[default]\r\naws_access_key_id = key\r\n\r\naws_secret_access_key = se=c:r #t\r\n",
        "[default]\n# aws_access_key_id = wrong\n; aws_access_key_id = wrong\n#[other]\n" KEYS,
        "  [default]\n  aws_access_key_id = key\n\t\t\taws_secret_access_key = se=c:r #t\n",
        "[default2]\n" WRONG_KEYS "[Default]\n" WRONG_KEYS "[default]\n" KEYS "[other] # note\n" WRONG_KEYS,
        "[DEFAULT]\n" WRONG_KEYS "[default]\n" KEYS,
        "[default]\n[DEFAULT]\n" KEYS,
    };
    for (size_t i = 0; i < COUNT(files); i++)
        assert_keys_in(files[i]);
}

TEST(a_nested_block_is_no_part_of_the_profile) {
    assert_keys_in("[default]\ns3 =\n  region = wrong\n\n  aws_access_key_id = wrong\n" KEYS
                   "region = right\n");
    assert_string_equal(loaded.region, "right");
}

TEST(the_token_has_two_names) {
    assert_keys_in("[default]\n" KEYS "AWS_SESSION_TOKEN: one==\n");
    assert_string_equal(loaded.token, "one==");
    assert_keys_in("[default]\n" KEYS "aws_security_token = two==\n");
    assert_string_equal(loaded.token, "two==");
    assert_keys_in("[default]\n" KEYS "aws_session_token =\n");
    assert_null(loaded.token);
    assert_keys_in("[DEFAULT]\naws_session_token = old\n[default]\n" KEYS "aws_session_token =\n");
    assert_null(loaded.token);
}

TEST(variables_choose_the_file_the_profile_and_the_region) {
    setenv("HOME", directory, 1);
    setenv("AWS_SHARED_CREDENTIALS_FILE", "~/credentials", 1);
    setenv("AWS_PROFILE", "night job", 1);
    setenv("AWS_REGION", "right", 1);
    assert_keys_in("[default]\n" WRONG_KEYS "[night job] # see [default]\n" KEYS "region = wrong\n");
    assert_string_equal(loaded.region, "right");
}

TEST(the_error_names_what_is_missing) {
    assert_status(s3_credentials_load(&loaded), ERR_FAILED);
    assert_message(path);
    assert_status(load("[profile default]\n" KEYS), ERR_FAILED);
    assert_message("has no profile [default]");
    assert_status(load("[default]\naws_access_key_id = key\n"), ERR_FAILED);
    assert_message("has no aws_secret_access_key");
    assert_status(load("[default]\naws_access_key_id = \"key\"\naws_secret_access_key = s\n"), ERR_FAILED);
    assert_message("has quotes or a comment");
    assert_status(load("[default]\naws_access_key_id = key # old\naws_secret_access_key = s\n"), ERR_FAILED);
    assert_message("has quotes or a comment");
    setenv("AWS_ACCESS_KEY_ID", "key", 1);
    assert_status(load("[default]\n" KEYS), ERR_FAILED);
    assert_message("AWS_SECRET_ACCESS_KEY is not");
}

#define WITH_FILE(test) cmocka_unit_test_setup_teardown(test, begin, end)

RUN_TESTS(WITH_FILE(every_spelling_gives_the_same_keys), WITH_FILE(a_nested_block_is_no_part_of_the_profile),
          WITH_FILE(the_token_has_two_names), WITH_FILE(variables_choose_the_file_the_profile_and_the_region),
          WITH_FILE(the_error_names_what_is_missing))
