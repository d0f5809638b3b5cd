foreach(file test_simulate.py test_trace_formats.py test_workload.py)
  tiercache_scenario(${file})
endforeach()
