pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)

file(GLOB support_sources CONFIGURE_DEPENDS support/*.c)
add_library(testsupport STATIC ${support_sources})
target_include_directories(testsupport PUBLIC .)
target_link_libraries(testsupport PUBLIC reedcore PkgConfig::CMOCKA)

set(REED_VECTORS ${PROJECT_SOURCE_DIR}/../shared/vectors CACHE PATH "Published test vectors, if they are at hand")
set(places REED_BUILD=${PROJECT_BINARY_DIR} REED_SOURCE=${PROJECT_SOURCE_DIR} REED_VECTORS=${REED_VECTORS})
set(test_environment REED=$<TARGET_FILE:reed> ${places})

add_executable(reed_quick quick_pwhash.c faulty_zstd.c)
target_link_options(reed_quick PRIVATE LINKER:--wrap=ZSTD_compressCCtx)
target_link_libraries(reed_quick PRIVATE reedcli)
set_target_properties(reed_quick PROPERTIES OUTPUT_NAME reed RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/quick)
set(with_real_argon2 command_line fixtures install sharing team)

# Each file in unit/ and system/ is one cmocka program.
file(GLOB test_sources CONFIGURE_DEPENDS unit/*.c system/*.c)
foreach(source ${test_sources})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE testsupport)
  add_test(NAME ${name} COMMAND ${name})
  set_tests_properties(${name} PROPERTIES ENVIRONMENT "${test_environment}" TIMEOUT 600)
endforeach()

# Each file in e2e/ is a bats suite. Those that call begin_repository run on a directory and through a server.
find_program(BATS bats REQUIRED)
file(GLOB suites CONFIGURE_DEPENDS e2e/*.bats)
foreach(suite ${suites})
  get_filename_component(name ${suite} NAME_WE)
  file(STRINGS ${suite} both_ways REGEX "begin_repository")
  set(modes local)
  if(both_ways)
    list(APPEND modes served)
  endif()
  set(program reed_quick)
  if(name IN_LIST with_real_argon2)
    set(program reed)
  endif()
  foreach(mode ${modes})
    add_test(NAME e2e_${name}_${mode} COMMAND ${BATS} --print-output-on-failure ${suite})
    set_tests_properties(e2e_${name}_${mode} PROPERTIES TIMEOUT 900 COST 1
                         ENVIRONMENT "REED=$<TARGET_FILE:${program}>;${places};REED_TEST_MODE=${mode}")
  endforeach()
  if(both_ways AND NOT name STREQUAL store)
    set_tests_properties(e2e_${name}_local PROPERTIES LABELS has_served_twin)
  endif()
endforeach()
add_library(trap MODULE e2e/trap.c)

file(GLOB fault_sources CONFIGURE_DEPENDS faults/*.c)
add_executable(test_faults ${fault_sources} quick_pwhash.c)
target_link_libraries(test_faults PRIVATE testsupport)
set_target_properties(test_faults PROPERTIES ENABLE_EXPORTS ON)
# With sanitizers only every eleventh operation fails, which is too few to be sure of catching a missing sync.
set(fault_tests rotate revoke rekey prune backup forget)
if(NOT REED_SANITIZE)
  list(APPEND fault_tests harness)
endif()
foreach(name ${fault_tests})
  add_test(NAME faults_${name} COMMAND test_faults ${name})
  set_tests_properties(faults_${name} PROPERTIES ENVIRONMENT "${test_environment}" TIMEOUT 900 COST 2)
endforeach()

# Between them, these run every thread that the product starts.
set_property(TEST test_model test_frames e2e_backup_local e2e_mount_local e2e_services_local e2e_cluster_local
                  e2e_restore_targets_local e2e_bad_chunks_local
             APPEND PROPERTY LABELS threaded)
