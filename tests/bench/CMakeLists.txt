foreach(tool http_load delay_line)
  add_executable(${tool} ${tool}.cc)
  set_target_properties(${tool} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)
endforeach()
