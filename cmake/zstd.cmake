# Defines the target `zstd`. A package's id hashes what zstd made of its chunk, and zstd's output differs between
# versions. So every reed links the same version statically, or equal data in two vaults would be stored twice.
set(REED_ZSTD "" CACHE STRING "A prefix with include/zstd.h and lib/libzstd.a, or `system`; by default it is downloaded")
set(pinned_zstd 1.5.7)

function(download_zstd prefix)
  if(EXISTS ${prefix}/lib/libzstd.a AND EXISTS ${prefix}/include/zstd.h)
    return()
  endif()
  file(REMOVE_RECURSE ${prefix})
  # The package zstd has the headers.
  execute_process(COMMAND ${PROJECT_SOURCE_DIR}/scripts/from-conda ${prefix} --no-deps zstd-static=${pinned_zstd}
                          zstd=${pinned_zstd} RESULT_VARIABLE failed)
  if(failed)
    message(FATAL_ERROR "reed needs zstd ${pinned_zstd} as a static library, and it could not be downloaded. To build "
                        "offline, set REED_ZSTD to a prefix that has it, or to `system`; see docs/install.md.")
  endif()
endfunction()

function(read_zstd_version header result)
  file(STRINGS ${header} lines REGEX "^#define ZSTD_VERSION_(MAJOR|MINOR|RELEASE) ")
  string(REGEX MATCHALL "[0-9]+" numbers "${lines}")
  list(JOIN numbers . version)
  set(${result} ${version} PARENT_SCOPE)
endfunction()

if(REED_ZSTD STREQUAL system)
  pkg_check_modules(SYSTEM_ZSTD REQUIRED IMPORTED_TARGET libzstd)
  add_library(zstd ALIAS PkgConfig::SYSTEM_ZSTD)
  set(zstd_version ${SYSTEM_ZSTD_VERSION})
else()
  if(REED_ZSTD)
    get_filename_component(zstd_prefix ${REED_ZSTD} ABSOLUTE)
  elseif(CMAKE_CROSSCOMPILING)
    message(FATAL_ERROR "The zstd that reed downloads is for the machine that builds. To cross-compile, set REED_ZSTD "
                        "to a prefix with a static zstd ${pinned_zstd} for the target, or to `system`.")
  else()
    set(zstd_prefix ${REED_DOWNLOADS}/zstd-${pinned_zstd})
    download_zstd(${zstd_prefix})
  endif()
  foreach(part include/zstd.h lib/libzstd.a)
    if(NOT EXISTS ${zstd_prefix}/${part})
      message(FATAL_ERROR "${zstd_prefix} has no ${part}. REED_ZSTD takes a prefix with a static zstd, or `system`.")
    endif()
  endforeach()
  read_zstd_version(${zstd_prefix}/include/zstd.h zstd_version)

  add_library(zstd STATIC IMPORTED)
  # libarchive and libcurl load the system's shared zstd. If the program exported the symbols of its own, they would
  # call some functions of each version on the same context.
  set_target_properties(zstd PROPERTIES IMPORTED_LOCATION ${zstd_prefix}/lib/libzstd.a
                                        INTERFACE_INCLUDE_DIRECTORIES ${zstd_prefix}/include
                                        INTERFACE_LINK_LIBRARIES Threads::Threads
                                        INTERFACE_LINK_OPTIONS LINKER:--exclude-libs,libzstd.a)
  list(APPEND bundled_notices zstd.notice)
endif()

add_compile_definitions(REED_PINNED_ZSTD="${pinned_zstd}")
if(NOT zstd_version STREQUAL pinned_zstd)
  add_compile_definitions(REED_OTHER_ZSTD)
  message(WARNING "This build uses zstd ${zstd_version}, and other builds of reed use ${pinned_zstd}. Each reads what the "
                  "other stores, but equal data that they back up into different vaults may be stored twice, and "
                  "neither can be relied on to heal the other's lost chunks.")
endif()
