find_package(GTest REQUIRED)
include(GoogleTest)

# Debian's Python modules belong to Debian's interpreter, whatever comes first on the PATH.
find_program(TIERCACHE_PYTHON python3 HINTS /usr/bin REQUIRED)

# Each folder mirrors one of the source, but for scenarios/, bench/, fuzz/ and sanitizers/.
file(GLOB lists CONFIGURE_DEPENDS */CMakeLists.txt cachenode/*/CMakeLists.txt)
foreach(list ${lists})
  get_filename_component(folder ${list} DIRECTORY)
  add_subdirectory(${folder})
endforeach()
