set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/fuzz)

add_library(fuzzharness OBJECT harness.c scratch.c ../support/team.c ../support/requests.c)
target_include_directories(fuzzharness PUBLIC ..)
target_link_libraries(fuzzharness PUBLIC reedcore)

file(GLOB fuzz_sources CONFIGURE_DEPENDS fuzz_*.c)
leave_out_without_sftp(fuzz_sources)
foreach(source ${fuzz_sources})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE fuzzharness)
  target_link_options(${name} PRIVATE -fsanitize=fuzzer)
endforeach()
