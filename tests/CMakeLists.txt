# The labels of the tests, for `ctest --label-regex`:
#   unit                 Needs no server, and not the program. `make quick` runs these.
#   peer                 Needs release 1.0; see peer/CMakeLists.txt.
#   threaded             CI also runs it under ThreadSanitizer.
#   plain_is_enough      CI runs it only in the plain build.
#   sanitized_is_enough  CI runs it only under AddressSanitizer, since it does the same there as in a plain build.
# `make test` runs them all. So does ctest in a build with -DREED_SANITIZE=address,undefined.
pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
set(REED_VECTORS ${PROJECT_SOURCE_DIR}/../shared/vectors CACHE PATH "Published test vectors, if they are at hand")
set(REED_TOOLS ${PROJECT_SOURCE_DIR}/build/tools/bin CACHE PATH "Where scripts/setup puts the programs that tests use")
configure_file(CTestCustom.cmake.in ${PROJECT_BINARY_DIR}/CTestCustom.cmake @ONLY)

# Between them, these run every thread that the product starts. The target builds what they need.
set(threaded_names test_model test_frames test_catalogs test_migrations test_slow_store test_api_admin test_api_restore
                   test_sftp test_block_cache test_compaction test_quorum test_access_log test_access_log_forgery test_mirror
                   e2e_backup_local e2e_mount_local e2e_services_local e2e_cluster_local e2e_restore_targets_local
                   e2e_bad_chunks_local e2e_data_rekey_local test_dispersed_store e2e_dispersal_served
                   test_copy test_import e2e_rewrite_local)
add_custom_target(threaded_tests)
add_dependencies(threaded_tests reed reed_quick hook)

# add_reed_test(NAME COMMAND word... [PROGRAM target] [ENVIRONMENT NAME=value...] [LABELS label...] [COST number])
# Adds a cmocka program or a bats suite, whose skipped cases are reported. PROGRAM is what the test finds in $REED.
# ctest starts the tests with the highest COST first, so that no long one is left to run alone at the end.
function(add_reed_test name)
  cmake_parse_arguments(PARSE_ARGV 1 test "" "PROGRAM;COST" "COMMAND;ENVIRONMENT;LABELS")
  list(APPEND test_ENVIRONMENT REED_BUILD=${PROJECT_BINARY_DIR} REED_SOURCE=${PROJECT_SOURCE_DIR}
                               REED_VECTORS=${REED_VECTORS} REED_TOOLS=${REED_TOOLS})
  if(test_PROGRAM)
    list(APPEND test_ENVIRONMENT REED=$<TARGET_FILE:${test_PROGRAM}>)
  endif()
  if(name IN_LIST threaded_names)
    list(APPEND test_LABELS threaded)
  endif()
  if("threaded" IN_LIST test_LABELS AND TARGET ${name})
    add_dependencies(threaded_tests ${name})
  endif()
  add_test(NAME ${name} COMMAND ${PROJECT_SOURCE_DIR}/tests/run-test ${name} ${test_COMMAND})
  set_tests_properties(${name} PROPERTIES ENVIRONMENT "${test_ENVIRONMENT}" LABELS "${test_LABELS}" TIMEOUT 900
                                          SKIP_RETURN_CODE 77)
  if(test_COST)
    set_tests_properties(${name} PROPERTIES COST ${test_COST})
  endif()
endfunction()

file(GLOB support_sources CONFIGURE_DEPENDS support/*.c)
add_library(testsupport STATIC ${support_sources})
target_include_directories(testsupport PUBLIC .)
target_link_libraries(testsupport PUBLIC reedcore PkgConfig::CMOCKA)
set_source_files_properties(support/vectors.c PROPERTIES
                            COMPILE_DEFINITIONS OWN_VECTORS="${CMAKE_CURRENT_SOURCE_DIR}/vectors")

# Most tests would spend half their time in Argon2id, so they get a quick hash in its place. Those that open the
# fixtures need the real one, and so do those that are named here.
set(needs_real_argon2 install test_second_reader)
add_library(quickpwhash OBJECT quick_pwhash.c)
target_link_libraries(quickpwhash PRIVATE PkgConfig::LIBS)
add_library(movedclock OBJECT moved_clock.c)
target_link_options(movedclock INTERFACE LINKER:--wrap=clock_unix)
add_executable(reed_quick faulty_zstd.c)
target_link_options(reed_quick PRIVATE LINKER:--wrap=ZSTD_compressCCtx)
target_link_libraries(reed_quick PRIVATE reedcli quickpwhash movedclock)
set_target_properties(reed_quick PROPERTIES OUTPUT_NAME reed RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/quick)

# Sets `program` to the build of reed that suits the test.
function(choose_program name source)
  file(STRINGS ${source} opens_fixtures REGEX "tests/fixtures/")
  if(opens_fixtures OR name IN_LIST needs_real_argon2)
    set(program reed PARENT_SCOPE)
  else()
    set(program reed_quick PARENT_SCOPE)
  endif()
endfunction()

# Each file in unit/ and system/ is one cmocka program.
add_custom_target(unit_tests)
file(GLOB unit_sources CONFIGURE_DEPENDS unit/*.c)
leave_out_without_sftp(unit_sources)
foreach(source ${unit_sources})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE testsupport)
  add_dependencies(unit_tests ${name})
  add_reed_test(${name} COMMAND $<TARGET_FILE:${name}> LABELS unit)
endforeach()

# AddressSanitizer makes a test three to four times as slow, which CI cannot afford for the longest ones.
set(system_tests_without_sanitizers test_hostile test_rekey test_restore_scope test_second_reader test_restic_patterns
                                    test_garbage test_erase_races)
file(GLOB system_sources CONFIGURE_DEPENDS system/*.c)
leave_out_without_sftp(system_sources)
foreach(source ${system_sources})
  get_filename_component(name ${source} NAME_WE)
  choose_program(${name} ${source})
  set(labels sanitized_is_enough)
  if(name IN_LIST system_tests_without_sanitizers)
    set(labels plain_is_enough)
  endif()
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE testsupport movedclock)
  if(program STREQUAL reed_quick)
    target_link_libraries(${name} PRIVATE quickpwhash)
  endif()
  add_reed_test(${name} COMMAND $<TARGET_FILE:${name}> PROGRAM ${program} LABELS ${labels} COST 1)
endforeach()

# Each file in e2e/ is a bats suite. Those that call begin_repository run on a directory and through a server.
set(bats bats --print-output-on-failure)
set(longest_suites backup cloud people restore_scope store)
# CI runs these under AddressSanitizer, through a server if they can. Between them they use most commands, and every source.
set(sanitized_suites events from_tar looking mount people restore retention services streams vaults)
file(GLOB suites CONFIGURE_DEPENDS e2e/*.bats)
leave_out_without_sftp(suites)
foreach(suite ${suites})
  get_filename_component(name ${suite} NAME_WE)
  choose_program(${name} ${suite})
  set(cost 1)
  if(name IN_LIST longest_suites)
    set(cost 3)
  endif()
  set(labels plain_is_enough)
  if(name IN_LIST sanitized_suites)
    set(labels sanitized_is_enough)
  endif()
  file(STRINGS ${suite} runs_both_ways REGEX "begin_repository")
  if(runs_both_ways)
    add_reed_test(e2e_${name}_served COMMAND ${bats} ${suite} PROGRAM ${program} ENVIRONMENT REED_TEST_MODE=served
                  LABELS ${labels} COST ${cost})
    set(labels plain_is_enough)
  endif()
  add_reed_test(e2e_${name}_local COMMAND ${bats} ${suite} PROGRAM ${program} ENVIRONMENT REED_TEST_MODE=local
                LABELS ${labels} COST ${cost})
endforeach()
add_library(hook MODULE e2e/hook.c)

file(GLOB fault_sources CONFIGURE_DEPENDS faults/*.c)
add_executable(test_faults ${fault_sources})
target_link_libraries(test_faults PRIVATE testsupport quickpwhash)
# faults/memo.c and faults/repeatable.c stand in for these.
foreach(function abe_decapsulate abe_setup g1_hash g1_multiply g2_write_power gt_decode gt_power rsa_private verify
                 crypto_scalarmult crypto_scalarmult_ristretto255 clock_unix timestamp_now)
  target_link_options(test_faults PRIVATE LINKER:--wrap=${function})
endforeach()
set_target_properties(test_faults PROPERTIES ENABLE_EXPORTS ON)
foreach(name data_rekey rotate revoke rekey prune compact migrate recover backup forget checkpoint first_mirror mirror
             promote dispersed_backup dispersed_rekey refill move_in move_out garbage revert confirm erase)
  add_reed_test(faults_${name} COMMAND $<TARGET_FILE:test_faults> ${name} PROGRAM reed_quick COST 4)
endforeach()
add_reed_test(faults_harness COMMAND $<TARGET_FILE:test_faults> harness PROGRAM reed_quick LABELS plain_is_enough COST 4)

# The models use none of reed's code, so sanitizers would add nothing.
add_reed_test(journal_model COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/model/run LABELS plain_is_enough COST 3)

add_subdirectory(peer)
add_subdirectory(library)
