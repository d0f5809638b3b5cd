cmake_minimum_required(VERSION 3.25)
project(tiercache VERSION 0.1.0 LANGUAGES CXX
        DESCRIPTION "A DNS-like network of caches for large files")

option(TIERCACHE_PROGRAMS "Build the three programs beside the library" ${PROJECT_IS_TOP_LEVEL})
include(CMakeDependentOption)
cmake_dependent_option(TIERCACHE_TESTS "Build the tests and benchmarks" ${PROJECT_IS_TOP_LEVEL}
                       TIERCACHE_PROGRAMS OFF)
set(TIERCACHE_SANITIZE "" CACHE STRING "Sanitizers: address,undefined or thread")

include(cmake/Toolchain.cmake)
include(cmake/Dependencies.cmake)

add_subdirectory(common)
add_subdirectory(proto)
add_subdirectory(resolver)
add_subdirectory(client)
if(TIERCACHE_PROGRAMS)
  add_subdirectory(cachenode)
  add_subdirectory(placement)
endif()
if(PROJECT_IS_TOP_LEVEL)
  add_subdirectory(deploy/packaging)
endif()

if(TIERCACHE_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
