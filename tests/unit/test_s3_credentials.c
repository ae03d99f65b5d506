/* The shared credentials file and the config file, in the forms that the AWS command line accepts. */
#include "base/file.h"
#include "os/atomic_file.h"
#include "store/s3_transfer.h"
#include "support/backends.h"
#include "support/check.h"

#include <unistd.h>

#define KEYS "aws_access_key_id = key\naws_secret_access_key = se=c:r #t\n"
#define WRONG_KEYS "aws_access_key_id = wrong\naws_secret_access_key = wrong\n"

static char *directory, *path, *config;
static s3_credentials loaded;

static int begin(void **state) {
    (void)state;
    directory = scratch_directory();
    path = xprintf("%s/credentials", directory);
    config = xprintf("%s/config", directory);
    clearenv();
    setenv("AWS_CONFIG_FILE", config, 1);
    setenv("AWS_SHARED_CREDENTIALS_FILE", path, 1);
    return 0;
}

static int end(void **state) {
    (void)state;
    s3_credentials_free(&loaded);
    unlink(path);
    unlink(config);
    free(config);
    int result = rmdir(directory);
    free(path);
    free(directory);
    return result;
}

static void write_text(const char *file, const char *text) {
    span bytes = span_text(text);
    assert_ok(file_write(file, &bytes, 1, 0600, FILE_REPLACE));
}

static STATUS load(const char *text) {
    write_text(path, text);
    s3_credentials_free(&loaded);
    return s3_credentials_load(NULL, &loaded);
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

TEST(the_profile_of_a_store_wins_over_the_variables) {
    setenv("AWS_ACCESS_KEY_ID", "wrong", 1);
    setenv("AWS_SECRET_ACCESS_KEY", "wrong", 1);
    setenv("AWS_PROFILE", "default", 1);
    setenv("AWS_REGION", "wrong", 1);
    write_text(path, "[default]\n" WRONG_KEYS "[offsite]\n" KEYS "region = right\n");
    assert_ok(s3_credentials_load("offsite", &loaded));
    assert_string_equal(loaded.key, "key");
    assert_string_equal(loaded.region, "right");

    s3_credentials_free(&loaded);
    assert_status(s3_credentials_load("absent", &loaded), ERR_FAILED);
    assert_message("has no profile [absent]");
}

TEST(the_error_names_what_is_missing) {
    assert_status(s3_credentials_load(NULL, &loaded), ERR_FAILED);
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

TEST(the_config_file_has_headings_of_its_own) {
    static const struct {
        const char *profile, *text;
    } files[] = {
        {"", "[default]\n" KEYS "region = right\n"},
        {"", "[profile default]\n" KEYS "region = right\n"},
        {"job",
         "[default]\n" WRONG_KEYS "[job]\n" WRONG_KEYS "[profile  job ] # note\n" KEYS "region = right\n"},
        {"a job", "[sso-session a job]\nregion = wrong\n[profile \"a job\"]\n" KEYS "region = right\n"},
    };
    for (size_t i = 0; i < COUNT(files); i++) {
        setenv("AWS_PROFILE", files[i].profile, 1);
        write_text(config, files[i].text);
        assert_keys_in("");
        assert_string_equal(loaded.default_region, "right");
        assert_null(loaded.region);
    }
}

TEST(the_config_file_comes_last) {
    write_text(config, "[default]\ncredential_process = /bin/false\nregion = right\n" WRONG_KEYS);
    assert_keys_in("[default]\n" KEYS);
    assert_string_equal(loaded.default_region, "right");
    assert_status(load("[default]\n"), ERR_FAILED);
    assert_message("/bin/false exited with status 1");

    write_text(config, "[default]\nrole_arn = role\nsource_profile = default\n" WRONG_KEYS);
    assert_status(load(""), ERR_FAILED);
    assert_message("has role_arn, which reed does not follow");

    setenv("AWS_CONFIG_FILE", directory, 1);
    assert_keys_in("[default]\n" KEYS);
    assert_status(load(""), ERR_FAILED);
    assert_message("directory");
}

static STATUS load_from(const char *command) {
    AUTO_FREE char *text = xprintf("[default]\ncredential_process = %s\n", command);
    return load(text);
}

TEST(a_credential_process_gets_its_words_unexpanded) {
    assert_ok(
        load_from("/usr/bin/printf '{\"Version\": 1, \"AccessKeyId\": \"%s\", \"SecretAccessKey\": \"%s%s\", "
                  "\"SessionToken\": \"%s\", \"Expiration\": \"2001-09-09T03:46:40.5+02:00\"}' "
                  "$HOME;* '' \"it's \"a\\ b\t~"));
    assert_string_equal(loaded.key, "$HOME;*");
    assert_string_equal(loaded.secret, "it's a b");
    assert_string_equal(loaded.token, "~");
    assert_int_equal(loaded.expires, 1000000000);
}

TEST(a_credential_process_that_fails_is_explained_without_its_output) {
    static const struct {
        const char *command, *message;
    } failures[] = {
        {"/no/such/program dummy", "cannot run /no/such/program"},
        {"/bin/echo 'dummy", "a quote is not closed"},
        {"/bin/sh -c 'echo dummy; exit 3'", "exited with status 3"},
        {"/usr/bin/yes dummy", "more than 1 MiB"},
        {"/bin/cat", "not a JSON object"},
        {"/bin/echo '{\"SecretAccessKey\": dummy}'", "not a JSON object"},
        {"/bin/echo '{\"Version\": 2}'", "lacks \"Version\": 1"},
        {"/bin/echo '{\"Version\": 1, \"AccessKeyId\": \"dummy\"}'", "lacks SecretAccessKey"},
        {"/bin/echo '{\"Version\": 1, \"AccessKeyId\": \"a\\nb\", \"SecretAccessKey\": \"dummy\"}'",
         "line break"},
    };
    for (size_t i = 0; i < COUNT(failures); i++) {
        assert_status(load_from(failures[i].command), ERR_FAILED);
        assert_message(failures[i].message);
        assert_null(strstr(status_message(), "dummy"));
    }
}

#define WITH_FILE(test) cmocka_unit_test_setup_teardown(test, begin, end)

RUN_TESTS(WITH_FILE(every_spelling_gives_the_same_keys), WITH_FILE(a_nested_block_is_no_part_of_the_profile),
          WITH_FILE(the_token_has_two_names), WITH_FILE(the_profile_of_a_store_wins_over_the_variables),
          WITH_FILE(variables_choose_the_file_the_profile_and_the_region),
          WITH_FILE(the_error_names_what_is_missing), WITH_FILE(the_config_file_has_headings_of_its_own),
          WITH_FILE(the_config_file_comes_last), WITH_FILE(a_credential_process_gets_its_words_unexpanded),
          WITH_FILE(a_credential_process_that_fails_is_explained_without_its_output))
