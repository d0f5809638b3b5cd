#include "cachenode/grpc/channels.h"

#include "proto/transport.h"

namespace tiercache {
namespace {

constexpr size_t kMostChannels = 1024;

}  // namespace

std::shared_ptr<grpc::Channel> Channels::to(const std::string& name, const HostPort& endpoint) {
  const std::lock_guard lock(mutex_);
  const Credentials& current = *credentials_;
  if (made_with_ != &current || channels_.size() >= kMostChannels) channels_.clear();
  made_with_ = &current;
  auto& channel = channels_[{name, endpoint}];
  if (!channel) channel = connect_to_node(endpoint.str(), name, current);
  return channel;
}

void Channels::forget(const std::shared_ptr<grpc::Channel>& channel) {
  const std::lock_guard lock(mutex_);
  std::erase_if(channels_, [&](const auto& kept) { return kept.second == channel; });
}

}  // namespace tiercache
