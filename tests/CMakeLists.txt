pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)

file(GLOB support_sources CONFIGURE_DEPENDS support/*.c)
add_library(testsupport STATIC ${support_sources})
target_include_directories(testsupport PUBLIC .)
target_link_libraries(testsupport PUBLIC reedcore PkgConfig::CMOCKA)

set(test_environment REED=$<TARGET_FILE:reed> REED_BUILD=${PROJECT_BINARY_DIR}
                     REED_VECTORS=${PROJECT_SOURCE_DIR}/../shared/vectors)

# Each file in unit/ and system/ is one cmocka program.
file(GLOB test_sources CONFIGURE_DEPENDS unit/*.c system/*.c)
foreach(source ${test_sources})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE testsupport)
  add_test(NAME ${name} COMMAND ${name})
  set_tests_properties(${name} PROPERTIES ENVIRONMENT "${test_environment}" TIMEOUT 600)
endforeach()
