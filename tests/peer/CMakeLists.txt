# Release 1.0 as a peer of this one. The first of these tests builds it, and the others wait for that.
set(release_commit 2d21b33)
set(release ${PROJECT_BINARY_DIR}/release-1.0)
set(release_program ${release}/build/tests/quick/reed)
set(with_release ${CMAKE_CURRENT_SOURCE_DIR}/with-release ${release})

# The release links this build's copies of blst and zstd, or the system's where this build does.
foreach(library blst zstd)
  get_target_property(is_the_systems ${library} ALIASED_TARGET)
  if(NOT is_the_systems)
    list(APPEND libraries $<TARGET_FILE:${library}> $<TARGET_PROPERTY:${library},INTERFACE_INCLUDE_DIRECTORIES>)
  endif()
endforeach()
add_reed_test(peer_build COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/build-release ${release_commit} ${release} ${libraries}
              LABELS peer plain_is_enough COST 9)
set_tests_properties(peer_build PROPERTIES FIXTURES_SETUP release)

function(add_peer_test name)
  add_reed_test(peer_${name} ${ARGN} LABELS peer plain_is_enough COST 2)
  set_tests_properties(peer_${name} PROPERTIES FIXTURES_REQUIRED release)
endfunction()

# The release's own served suites and its client, with this program as the server and the key manager.
foreach(name backup cluster from_tar looking mount people restore retention services settings store vaults)
  add_peer_test(old_client_${name}
                COMMAND ${with_release} env REED=${release_program} REED_BUILD=${release}/build
                        REED_SOURCE=${release}/source ${bats} ${release}/source/tests/e2e/${name}.bats
                ENVIRONMENT REED_TEST_MODE=served REED_SERVICES=$<TARGET_FILE:reed_quick>)
endforeach()

# Today's suites and client, with the release as the server and the key manager. The served suites that are missing
# here are about the client's own files and flags, and ask nothing of a server that these do not.
foreach(name backup bad_chunks choosing looking lost_keys mount people retention services settings store vaults)
  add_peer_test(old_server_${name} COMMAND ${with_release} ${bats} ${PROJECT_SOURCE_DIR}/tests/e2e/${name}.bats
                PROGRAM reed_quick ENVIRONMENT REED_TEST_MODE=served REED_SERVICES=${release_program})
endforeach()

add_peer_test(old_repositories COMMAND ${with_release} ${bats} ${CMAKE_CURRENT_SOURCE_DIR}/repositories.bats
              PROGRAM reed_quick ENVIRONMENT REED_RELEASE=${release_program})
add_peer_test(accept COMMAND ${with_release} ${bats} ${CMAKE_CURRENT_SOURCE_DIR}/accept.bats
              PROGRAM reed_quick ENVIRONMENT REED_RELEASE=${release_program})
add_peer_test(upgrade COMMAND ${with_release} ${bats} ${CMAKE_CURRENT_SOURCE_DIR}/upgrade.bats
              PROGRAM reed_quick ENVIRONMENT REED_RELEASE=${release_program})
add_peer_test(keeping COMMAND ${with_release} ${bats} ${CMAKE_CURRENT_SOURCE_DIR}/keeping.bats
              PROGRAM reed_quick ENVIRONMENT REED_RELEASE=${release_program})
