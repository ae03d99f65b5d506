/* One site of a dispersal gives wrong bytes, and makes the checksums fit, as whoever runs it could. */
#include "base/file.h"
#include "format/layout.h"
#include "os/atomic_file.h"
#include "store/dispersal/dispersal.h"
#include "support/check.h"
#include "support/world.h"

static const share_code code = {.need = 2, .count = 3};

/* The sites are called 0, 1 and 2, after their shares. The first decides. */
static world *dispersed_world(void) {
    world *w = world_new(NULL);
    session_free(&w->admin);
    write_random_file("data/large", 1, 300000);
    write_random_file("data/small", 2, 900);
    assert_int_equal(shell("seq 5000 >data/text; reed -q user add ann --out ann.id && "
                           "reed -q move --data-store 0 --data-store 1 --data-store 2 --need 2 && "
                           "reed -q -i ann.id backup data"),
                     0);
    return w;
}

static void forge_blob(store *all, size_t liar, const char *name) {
    SCOPED(buf) blob = {0};
    buf forged[3] = {0};
    assert_ok(store_get(all, name, 16 * MIB, &blob));
    for (size_t i = 0; i < blob.n; i++)
        blob.p[i] ^= (uint8_t)(i % 255 + 1);
    span bytes = buf_span(&blob);
    if (layout_holds_pieces(name))
        shares_encode(code, name, &bytes, 1, (buf *const[]){&forged[0], &forged[1], &forged[2]});
    else
        copy_encode(name, &bytes, 1, &forged[liar]);
    AUTO_FREE char *path = xprintf("%zu/%s", liar, name);
    assert_ok(file_write(path, (const span[]){buf_span(&forged[liar])}, 1, 0600, FILE_REPLACE));
    for (size_t i = 0; i < COUNT(forged); i++)
        buf_free(&forged[i]);
}

static void forge_everything(size_t liar) {
    SCOPED(strings) sites = {0};
    SCOPED(strings) names = {0};
    OWNED(store) all = NULL;
    for (size_t i = 0; i < code.count; i++)
        vec_add(&sites, xprintf("%zu", i));
    assert_ok(dispersal_open(&sites, code.need, &all));
    for (size_t i = 0; i < LAYOUT_FOLDER_COUNT; i++)
        assert_ok(store_names(all, layout_folders[i], &names));
    assert_true(names.n > 10);
    vec_each (name, &names)
        forge_blob(all, liar, *name);
}

static void assert_restores_on_a_new_machine(void) {
    assert_int_equal(shell("rm -rf out cache repo/catalog.db*; "
                           "reed -q -i ann.id restore \"latest:$PWD/data\" --target out && diff -r data out"),
                     0);
}

/* Without the other two, nothing could be read if the liar's had stayed wrong. */
static void assert_found_and_mended(size_t liar) {
    assert_int_equal(shell("reed check --read-data --json >report"), 5);
    assert_int_equal(
        shell("jq -e '.dispersal | .margin == 0 and (.stores | map(.bad_files > 0) | indices(true)) "
              "== [%zu]' report >/dev/null",
              liar),
        0);
    assert_int_equal(
        shell("reed -q repair && reed -q check --read-data && rm -r %zu", (liar + 1) % code.count), 0);
    assert_restores_on_a_new_machine();
}

TEST(everything_restores_whichever_site_lies) {
    for (size_t liar = 0; liar < code.count; liar++) {
        world *w = dispersed_world();
        forge_everything(liar);
        assert_restores_on_a_new_machine();
        assert_int_equal(shell("reed -i ann.id dump \"latest:$PWD/data/large\" | cmp - data/large"), 0);
        assert_found_and_mended(liar);
        world_free(w);
    }
}

/* Each of these replaces what it has read, so it would make a lie the truth. */
TEST(no_upkeep_believes_the_liar) {
    static const char repack[] = "rm data/small && reed -q -i ann.id backup data && "
                                 "reed -q -i ann.id forget --keep-last 1 && reed -q prune --max-unused 0";
    static const char *const commands[] = {"reed -q -i ann.id rekey ann",
                                           "reed -q -i ann.id rekey ann --data",
                                           repack,
                                           "reed -q mirror copy && reed -q -r copy check --read-data",
                                           "reed -q move --data-store plain",
                                           "rm -r [012]/{,spare/}journal && reed -q recover"};
    for (size_t liar = 0; liar < 2; liar++) {
        for (size_t i = 0; i < COUNT(commands); i++) {
            world *w = dispersed_world();
            forge_everything(liar);
            assert_int_equal(shell("%s", commands[i]), 0);
            assert_restores_on_a_new_machine();
            assert_int_equal(shell("reed -q repair && reed -q check --read-data"), 0);
            world_free(w);
        }
    }
}

RUN_TESTS(cmocka_unit_test(everything_restores_whichever_site_lies),
          cmocka_unit_test(no_upkeep_believes_the_liar))
