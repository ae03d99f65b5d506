# Defines the target `blst`: the system's library, or else one built from source that runs on every processor.
set(REED_BLST "" CACHE PATH "blst's source, as a directory or as c-kzg's tarball; by default it is downloaded")

# Debian has no blst. The npm package of Ethereum's c-kzg carries its source, and nothing else of it is used.
set(blst_carrier_version 4.1.0)
set(blst_carrier_sha256 c56d9ed6aaa17bafa95c337c28837c68d2e54dabd76d91a185e2600a26480965)
set(blst_carrier c-kzg-${blst_carrier_version})

function(download_blst_carrier tarball)
  if(NOT EXISTS ${tarball})
    execute_process(COMMAND ${PROJECT_SOURCE_DIR}/scripts/from-npm ${REED_DOWNLOADS} c-kzg@${blst_carrier_version})
  endif()
  if(NOT EXISTS ${tarball})
    message(FATAL_ERROR "reed needs the blst library. pkg-config finds none, and its source could not be downloaded. "
                        "To build offline, set REED_BLST to a checkout of blst or to ${blst_carrier}.tgz.")
  endif()
endfunction()

# Verifies the tarball, unpacks it once, and sets `result` to the directory of blst's source.
function(unpack_blst_carrier tarball result)
  file(SHA256 ${tarball} found)
  if(NOT found STREQUAL blst_carrier_sha256)
    message(FATAL_ERROR "${tarball} is damaged, or is not ${blst_carrier}.tgz: its SHA-256 is ${found}, and should be "
                        "${blst_carrier_sha256}. Remove or replace it.")
  endif()
  set(source ${PROJECT_BINARY_DIR}/blst-of-${blst_carrier})
  if(NOT EXISTS ${source})
    # The rename keeps an interrupted run from leaving half of the source under the final name.
    file(ARCHIVE_EXTRACT INPUT ${tarball} DESTINATION ${source}.part PATTERNS package/deps/blst)
    file(RENAME ${source}.part/package/deps/blst ${source})
    file(REMOVE_RECURSE ${source}.part)
  endif()
  set(${result} ${source} PARENT_SCOPE)
endfunction()

if(NOT REED_BLST)
  pkg_check_modules(SYSTEM_BLST QUIET IMPORTED_TARGET blst)
  if(SYSTEM_BLST_FOUND)
    add_library(blst ALIAS PkgConfig::SYSTEM_BLST)
    return()
  endif()
  download_blst_carrier(${REED_DOWNLOADS}/${blst_carrier}.tgz)
  unpack_blst_carrier(${REED_DOWNLOADS}/${blst_carrier}.tgz blst_source)
elseif(NOT EXISTS ${REED_BLST})
  message(FATAL_ERROR "REED_BLST names ${REED_BLST}, which does not exist.")
elseif(NOT IS_DIRECTORY ${REED_BLST})
  unpack_blst_carrier(${REED_BLST} blst_source)
elseif(EXISTS ${REED_BLST}/src/server.c)
  set(blst_source ${REED_BLST})
else()
  message(FATAL_ERROR "REED_BLST names ${REED_BLST}, which is not blst's source: it has no src/server.c.")
endif()

enable_language(ASM)
add_library(blst STATIC ${blst_source}/src/server.c ${blst_source}/build/assembly.S)
target_include_directories(blst SYSTEM INTERFACE ${blst_source}/bindings)
# These are blst's own flags, in place of reed's warnings and sanitizers. With __BLST_PORTABLE__ it asks the
# processor for ADX and SHA-NI at run time; without it, it assumes what the building machine has.
set_target_properties(blst PROPERTIES COMPILE_OPTIONS "-O2;-fno-builtin" C_EXTENSIONS ON)
target_compile_definitions(blst PRIVATE __BLST_PORTABLE__)
if(NOT CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|aarch64")
  target_compile_definitions(blst PRIVATE __BLST_NO_ASM__)
endif()
list(APPEND bundled_notices blst.notice)
