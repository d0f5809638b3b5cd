tiercache_test(placement SOURCES methods_test.cc LIBRARIES tiercache_place_model)

tiercache_scenario(test_place_inputs.py)
tiercache_scenario(test_place_outputs.py)
tiercache_scenario(test_place_savings.py)
