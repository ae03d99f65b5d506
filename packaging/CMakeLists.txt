# The man pages and completion scripts come from the program's own tables of commands and flags.
set(made ${CMAKE_CURRENT_BINARY_DIR})
add_custom_command(OUTPUT man1/reed.1 reed.bash reed.zsh reed.fish
                   COMMAND ${CMAKE_COMMAND} -E rm -rf man1
                   COMMAND reed generate man man1
                   COMMAND reed generate bash >reed.bash
                   COMMAND reed generate zsh >reed.zsh
                   COMMAND reed generate fish >reed.fish
                   DEPENDS reed)
add_custom_target(manual ALL DEPENDS man1/reed.1)

install(TARGETS reed libreed)
install(DIRECTORY ../include/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
# reed.pc finds the prefix from its own place, so an installation can be made with any prefix, and be moved.
set(pkgconfig_directory ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig)
cmake_path(RELATIVE_PATH CMAKE_INSTALL_FULL_INCLUDEDIR BASE_DIRECTORY ${pkgconfig_directory}
           OUTPUT_VARIABLE includedir_from_pkgconfig)
configure_file(reed.pc.in reed.pc @ONLY)
install(FILES ${made}/reed.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
install(FILES ${bundled_notices} DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(DIRECTORY ${made}/man1 DESTINATION ${CMAKE_INSTALL_MANDIR})
install(FILES ${made}/reed.bash DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions RENAME reed)
install(FILES ${made}/reed.zsh DESTINATION ${CMAKE_INSTALL_DATADIR}/zsh/vendor-completions RENAME _reed)
install(FILES ${made}/reed.fish DESTINATION ${CMAKE_INSTALL_DATADIR}/fish/vendor_completions.d)
install(DIRECTORY systemd/ DESTINATION lib/systemd/system)
install(FILES sysusers.conf DESTINATION lib/sysusers.d RENAME reed.conf)
install(FILES ../README.md ../CONTRIBUTING.md DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(DIRECTORY ../docs DESTINATION ${CMAKE_INSTALL_DOCDIR})

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The reed developers")
set(CPACK_PACKAGE_DESCRIPTION "Many users share one store, and identical data is stored once, yet each reads only
what their policy allows. One command replaces a vault's keys without uploading
its data again.")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION utils)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY >=)
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "ca-certificates, fuse3, openssh-client")
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${CMAKE_CURRENT_SOURCE_DIR}/postinst
                                       ${CMAKE_CURRENT_SOURCE_DIR}/triggers)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
include(CPack)
