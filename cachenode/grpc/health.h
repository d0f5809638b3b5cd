// The standard service grpc.health.v1.Health.
//
// gRPC's own implementation starts threads that poll every socket of the process, so that each
// block of every stream would wake one thread more.
#pragma once

#include <memory>
#include <string>

namespace grpc {
class Service;
}

namespace tiercache {

// Thread-safe. It must outlive the server.
class Health {
 public:
  // Reports on the server as a whole, and on `service_name`.
  explicit Health(std::string service_name);
  ~Health();

  grpc::Service& service();
  // From now on the answer is NOT_SERVING. Watchers are told, and their calls end.
  void stop_serving();

 private:
  class Service;
  std::unique_ptr<Service> service_;
};

}  // namespace tiercache
