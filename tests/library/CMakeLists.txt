# These know only reed.h, and link the shared library, as any other program would.
add_library(librarysupport STATIC support.c)
target_link_libraries(librarysupport PUBLIC libreed PkgConfig::CMOCKA Threads::Threads)

file(GLOB library_sources CONFIGURE_DEPENDS test_*.c)
foreach(source ${library_sources})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE librarysupport quickpwhash)
  set_target_properties(${name} PROPERTIES ENABLE_EXPORTS ON)
  add_reed_test(${name} COMMAND $<TARGET_FILE:${name}> LABELS threaded COST 1)
endforeach()

add_reed_test(library_installed COMMAND ${bats} ${CMAKE_CURRENT_SOURCE_DIR}/installed.bats PROGRAM reed
              ENVIRONMENT CC=${CMAKE_C_COMPILER} LABELS plain_is_enough COST 1)
