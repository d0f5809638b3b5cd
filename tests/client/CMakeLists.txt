# Programs that use the library from outside. tests/scenarios/test_library.py gives them a network.
add_executable(library_user library_user.cc)
target_link_libraries(library_user PRIVATE tiercache::client GTest::gtest_main)

set(manual ${PROJECT_SOURCE_DIR}/docs/clients.md)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${manual})
file(READ ${manual} text)
string(REGEX MATCH "```cpp\n([^`]*)```" example "${text}")
file(CONFIGURE OUTPUT documented_example.cc CONTENT "@CMAKE_MATCH_1@" @ONLY)
add_executable(documented_example ${CMAKE_CURRENT_BINARY_DIR}/documented_example.cc)
target_link_libraries(documented_example PRIVATE tiercache::client)

set_target_properties(library_user documented_example PROPERTIES COMPILE_OPTIONS -O0
                      RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)
