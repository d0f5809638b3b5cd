file(GLOB scenarios CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} test_*.py)
foreach(scenario ${scenarios})
  tiercache_scenario(${scenario})
endforeach()
