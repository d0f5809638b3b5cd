# Compiler settings, and the functions that declare this project's targets.

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

if(PROJECT_IS_TOP_LEVEL)
  if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
  endif()
  set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")
  add_compile_options(-Wall -Wextra -Werror -Wno-missing-field-initializers)
  # GCC 12 reports overlaps that cannot happen in std::string's operator+ (GCC bug 105329).
  add_compile_options($<$<CXX_COMPILER_ID:GNU>:-Wno-restrict>)

  find_program(CCACHE ccache)
  if(CCACHE)
    set(CMAKE_CXX_COMPILER_LAUNCHER ${CCACHE})
  endif()
  find_program(MOLD mold)
  if(MOLD)
    add_link_options(-fuse-ld=mold)
  endif()
  add_link_options(-Wl,--as-needed,-z,relro,-z,now)
endif()

if(TIERCACHE_SANITIZE)
  # NDEBUG stays: Abseil's and gRPC's headers must match how their libraries were built.
  set(CMAKE_CXX_FLAGS_RELEASE "-O0 -g1 -DNDEBUG")
  add_compile_options(-fsanitize=${TIERCACHE_SANITIZE} -fno-sanitize-recover=all
                      $<$<CXX_COMPILER_ID:GNU>:-Wno-tsan>)
  add_link_options(-fsanitize=${TIERCACHE_SANITIZE})
endif()

# tiercache_library(NAME SOURCES ... [PUBLIC libraries...] [PRIVATE libraries...])
# declares tiercache_NAME. Headers are included by their path from the project's root.
function(tiercache_library name)
  cmake_parse_arguments(ARG "" "" "SOURCES;PUBLIC;PRIVATE" ${ARGN})
  add_library(tiercache_${name} STATIC ${ARG_SOURCES})
  target_include_directories(tiercache_${name} PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>)
  target_compile_features(tiercache_${name} PUBLIC cxx_std_20)
  target_link_libraries(tiercache_${name} PUBLIC ${ARG_PUBLIC} PRIVATE ${ARG_PRIVATE})
endfunction()

# tiercache_seldom_run(FILES...) trades their speed for build time. -O0 would slow the whole program,
# since the linker may take any template's one copy from them.
function(tiercache_seldom_run)
  if(NOT TIERCACHE_SANITIZE)
    set_source_files_properties(${ARGN} PROPERTIES COMPILE_OPTIONS -O1)
  endif()
endfunction()

# tiercache_test(NAME SOURCES ... LIBRARIES ...) declares the GoogleTest program NAME_test.
function(tiercache_test name)
  cmake_parse_arguments(ARG "" "" "SOURCES;LIBRARIES" ${ARGN})
  add_executable(${name}_test ${ARG_SOURCES})
  target_link_libraries(${name}_test PRIVATE ${ARG_LIBRARIES} GTest::gmock GTest::gtest_main)
  target_compile_options(${name}_test PRIVATE -O0) # builds three times as fast
  set_target_properties(${name}_test PROPERTIES
                        RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)
  gtest_discover_tests(${name}_test TEST_PREFIX ${name}. DISCOVERY_MODE PRE_TEST
                       DISCOVERY_TIMEOUT 60 WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}
                       PROPERTIES TIMEOUT 300)
endfunction()

# tiercache_scenario(FILE) runs a pytest file against the built programs.
function(tiercache_scenario file)
  get_filename_component(name ${file} NAME_WE)
  string(REGEX REPLACE "^test_" "scenario." name ${name})
  add_test(NAME ${name} WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}
           COMMAND ${TIERCACHE_PYTHON} -m pytest -q -rs -p no:cacheprovider
                   ${CMAKE_CURRENT_SOURCE_DIR}/${file})
  set_tests_properties(${name} PROPERTIES TIMEOUT 900
                       ENVIRONMENT TIERCACHE_BIN=${PROJECT_BINARY_DIR}/bin)
endfunction()
