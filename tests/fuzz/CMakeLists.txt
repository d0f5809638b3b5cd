# tiercache_fuzzer(NAME libraries...) declares NAME_fuzz.cc, with its seeds in seeds/NAME/.
#
# As a test, a small driver feeds it the seeds and seeded mutations of them. `tests/fuzz/run`
# builds it with libFuzzer instead.
tiercache_library(fuzz_driver SOURCES driver.cc)

function(tiercache_fuzzer name)
  add_executable(${name}_fuzz ${name}_fuzz.cc)
  target_link_libraries(${name}_fuzz PRIVATE ${ARGN})
  set_target_properties(${name}_fuzz PROPERTIES
                        RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)
  if(TIERCACHE_SANITIZE MATCHES fuzzer)
    target_link_options(${name}_fuzz PRIVATE -fsanitize=fuzzer)
  else()
    target_link_libraries(${name}_fuzz PRIVATE tiercache_fuzz_driver)
    add_test(NAME fuzz.${name} COMMAND ${name}_fuzz ${CMAKE_CURRENT_SOURCE_DIR}/seeds/${name})
  endif()
endfunction()

tiercache_fuzzer(dns_answer tiercache_resolver)
tiercache_fuzzer(minisign tiercache_client)
tiercache_fuzzer(response tiercache_proto)
tiercache_fuzzer(network tiercache_place_input)
tiercache_fuzzer(planning_tables tiercache_place_input)
tiercache_fuzzer(http_request tiercache_http)
tiercache_fuzzer(operator_input tiercache_core tiercache_wish_list)
tiercache_fuzzer(trace tiercache_simulator)
tiercache_fuzzer(p2p_sessions tiercache_p2p_rig)
tiercache_fuzzer(torrent_formats tiercache_p2p_protocols)
