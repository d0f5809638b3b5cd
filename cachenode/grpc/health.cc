#include "cachenode/grpc/health.h"

#include <condition_variable>
#include <mutex>

#include "health.grpc.pb.h"

namespace tiercache {
namespace {

using namespace std::chrono_literals;
using grpc::health::v1::HealthCheckRequest;
using grpc::health::v1::HealthCheckResponse;

constexpr unsigned kMostWatchers = 64;  // each holds a thread

}  // namespace

class Health::Service final : public grpc::health::v1::Health::Service {
 public:
  explicit Service(std::string name) : name_(std::move(name)) {}

  grpc::Status Check(grpc::ServerContext* /*context*/, const HealthCheckRequest* request,
                     HealthCheckResponse* response) override {
    *response = report_on(*request);
    if (response->status() != HealthCheckResponse::SERVICE_UNKNOWN) return grpc::Status::OK;
    return {grpc::NOT_FOUND, "there is no such service"};
  }

  grpc::Status Watch(grpc::ServerContext* context, const HealthCheckRequest* request,
                     grpc::ServerWriter<HealthCheckResponse>* writer) override {
    const std::shared_ptr<void> counted(nullptr, [this](void* /*nothing*/) { --watchers_; });
    if (++watchers_ > kMostWatchers) return {grpc::RESOURCE_EXHAUSTED, "too many watchers"};
    const HealthCheckResponse first = report_on(*request);
    writer->Write(first);
    for (std::unique_lock lock(mutex_); serving_ && !context->IsCancelled();) {
      stopped_.wait_for(lock, 1s);
    }
    const HealthCheckResponse last = report_on(*request);
    if (last.status() != first.status()) writer->Write(last);
    return grpc::Status::OK;
  }

  void stop_serving() {
    const std::lock_guard lock(mutex_);
    serving_ = false;
    stopped_.notify_all();
  }

 private:
  HealthCheckResponse report_on(const HealthCheckRequest& request) const {
    HealthCheckResponse response;
    response.set_status(serving_ ? HealthCheckResponse::SERVING : HealthCheckResponse::NOT_SERVING);
    if (!request.service().empty() && request.service() != name_) {
      response.set_status(HealthCheckResponse::SERVICE_UNKNOWN);
    }
    return response;
  }

  const std::string name_;
  std::atomic<bool> serving_{true};
  std::atomic<unsigned> watchers_{0};
  std::mutex mutex_;
  std::condition_variable stopped_;
};

Health::Health(std::string service_name)
    : service_(std::make_unique<Service>(std::move(service_name))) {}
Health::~Health() = default;

grpc::Service& Health::service() { return *service_; }
void Health::stop_serving() { service_->stop_serving(); }

}  // namespace tiercache
