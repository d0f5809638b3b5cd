// Tells ThreadSanitizer of the order that gRPC guarantees, which it cannot see in a library that
// was built without it. These stand in front of gRPC's functions of the same names.
#include <dlfcn.h>
#include <grpc/grpc.h>

// NOLINTBEGIN(bugprone-reserved-identifier, readability-identifier-naming)
extern "C" [[gnu::weak]] void __tsan_acquire(void* address);
extern "C" [[gnu::weak]] void __tsan_release(void* address);
// NOLINTEND(bugprone-reserved-identifier, readability-identifier-naming)

namespace {

template <auto& function>
auto original(const char* name) {
  static const auto found = reinterpret_cast<decltype(&function)>(dlsym(RTLD_NEXT, name));
  return found;
}

struct Disposal {
  void (*destroy)(void*);
  void* user_data;
};

}  // namespace

// An operation completes after it was started.

grpc_call_error grpc_call_start_batch(grpc_call* call, const grpc_op* ops, size_t nops, void* tag,
                                      void* reserved) {
  __tsan_release(tag);
  return original<grpc_call_start_batch>(__func__)(call, ops, nops, tag, reserved);
}

grpc_call_error grpc_server_request_registered_call(grpc_server* server, void* registered_method,
                                                    grpc_call** call, gpr_timespec* deadline,
                                                    grpc_metadata_array* request_metadata,
                                                    grpc_byte_buffer** optional_payload,
                                                    grpc_completion_queue* cq_bound_to_call,
                                                    grpc_completion_queue* cq_for_notification,
                                                    void* tag_new) {
  __tsan_release(tag_new);
  return original<grpc_server_request_registered_call>(__func__)(
      server, registered_method, call, deadline, request_metadata, optional_payload,
      cq_bound_to_call, cq_for_notification, tag_new);
}

grpc_event grpc_completion_queue_next(grpc_completion_queue* cq, gpr_timespec deadline,
                                      void* reserved) {
  const grpc_event event = original<grpc_completion_queue_next>(__func__)(cq, deadline, reserved);
  if (event.type == GRPC_OP_COMPLETE) __tsan_acquire(event.tag);
  return event;
}

int grpc_completion_queue_thread_local_cache_flush(grpc_completion_queue* cq, void** tag, int* ok) {
  const int found = original<grpc_completion_queue_thread_local_cache_flush>(__func__)(cq, tag, ok);
  if (found != 0) __tsan_acquire(*tag);
  return found;
}

// A slice is destroyed after it was made.
grpc_slice grpc_slice_new_with_user_data(void* p, size_t len, void (*destroy)(void*),
                                         void* user_data) {
  auto* const disposal = new Disposal{destroy, user_data};
  __tsan_release(disposal);
  const auto dispose = [](void* pointer) {
    __tsan_acquire(pointer);
    const Disposal told = *static_cast<Disposal*>(pointer);
    delete static_cast<Disposal*>(pointer);
    told.destroy(told.user_data);
  };
  return original<grpc_slice_new_with_user_data>(__func__)(p, len, dispose, disposal);
}
