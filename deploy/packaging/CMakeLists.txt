# What `cmake --install` and `cpack` deliver, in three components:
#   library   the client library, its headers and its CMake package
#   programs  the three programs with their manuals, the scripts and the examples
#   system    the service and its settings, at fixed paths; only the .deb has it

include(GNUInstallDirs)
include(CMakePackageConfigHelpers)
set(root ${PROJECT_SOURCE_DIR})

set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME library)
set(headers ${CMAKE_INSTALL_INCLUDEDIR}/tiercache)
set(package ${CMAKE_INSTALL_LIBDIR}/cmake/tiercache)
foreach(name client common messages proto resolver)
  set_target_properties(tiercache_${name} PROPERTIES EXPORT_NAME ${name})
  install(TARGETS tiercache_${name} EXPORT tiercache INCLUDES DESTINATION ${headers})
endforeach()
install(FILES ${root}/client/client.h DESTINATION ${headers}/client)
install(FILES ${root}/common/range.h ${root}/common/result.h ${root}/common/tier.h
              ${root}/common/units.h DESTINATION ${headers}/common)
install(EXPORT tiercache NAMESPACE tiercache:: FILE Targets.cmake DESTINATION ${package})
write_basic_package_version_file(tiercache-config-version.cmake COMPATIBILITY SameMinorVersion)
install(FILES tiercache-config.cmake ${CMAKE_CURRENT_BINARY_DIR}/tiercache-config-version.cmake
              ${root}/cmake/Dependencies.cmake DESTINATION ${package})

if(NOT TIERCACHE_PROGRAMS)
  return()
endif()

set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME programs)
set(programs tiercache tiercached tiercache-plan)
set(shared ${CMAKE_INSTALL_DATADIR}/tiercache)
set(described ${CMAKE_CURRENT_BINARY_DIR}/described)
install(TARGETS ${programs})
foreach(script intercept make-ca)
  install(PROGRAMS ${root}/deploy/${script} TYPE BIN RENAME tiercache-${script})
endforeach()

find_program(TIERCACHE_PYTHON python3 HINTS /usr/bin REQUIRED)
add_custom_command(
  OUTPUT described.stamp
  COMMAND ${TIERCACHE_PYTHON} ${CMAKE_CURRENT_SOURCE_DIR}/describe.py ${described}
          --programs $<TARGET_FILE:tiercache> $<TARGET_FILE:tiercached> $<TARGET_FILE:tiercache-plan>
          --scripts ${root}/deploy/intercept ${root}/deploy/make-ca
  COMMAND ${CMAKE_COMMAND} -E touch described.stamp
  DEPENDS describe.py ${programs} ${root}/deploy/intercept ${root}/deploy/make-ca
  COMMENT "Writing man pages and shell completions")
add_custom_target(manuals ALL DEPENDS described.stamp)
install(DIRECTORY ${described}/ TYPE DATA)
install(DIRECTORY ${root}/docs TYPE DOC)
install(FILES ${root}/README.md TYPE DOC)
install(DIRECTORY ${root}/deploy/dns ${root}/deploy/grafana ${root}/deploy/kubernetes
                  ${root}/deploy/prometheus DESTINATION ${shared})
install(DIRECTORY ${root}/proto/tiercache DESTINATION ${shared}/proto)
install(FILES ${root}/deploy/systemd/intercept.conf DESTINATION ${shared}/systemd)

install(FILES ${root}/deploy/systemd/tiercached.service DESTINATION /lib/systemd/system
        COMPONENT system EXCLUDE_FROM_ALL)
install(FILES tiercached.toml DESTINATION /etc/tiercache COMPONENT system EXCLUDE_FROM_ALL)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The tiercache project" CACHE STRING "The .deb's Maintainer field")
set(CPACK_PACKAGE_DESCRIPTION "\
Nodes find their parents through DNS SRV records and keep byte ranges, so
that a file crosses each link once. This package has the daemon tiercached,
the client tiercache and the planning tool tiercache-plan.")
set(CPACK_COMPONENTS_ALL programs system)
set(CPACK_COMPONENTS_GROUPING ALL_COMPONENTS_IN_ONE)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION net)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "adduser, ca-certificates, init-system-helpers (>= 1.54)")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS openssl)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "iproute2, nftables")
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA conffiles postinst prerm postrm)
list(TRANSFORM CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA PREPEND ${CMAKE_CURRENT_SOURCE_DIR}/debian/)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
include(CPack)
