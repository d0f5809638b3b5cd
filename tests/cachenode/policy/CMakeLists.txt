tiercache_test(policy SOURCES adaptive_test.cc policy_test.cc LIBRARIES tiercache_policy)
