add_library(grpc_order OBJECT grpc_order.cc)
if(TIERCACHE_SANITIZE MATCHES thread)
  target_link_libraries(tiercached PRIVATE grpc_order)
endif()
