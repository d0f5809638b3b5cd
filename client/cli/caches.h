// How the commands that operate a cache reach it, and what they share besides.
#pragma once

#include <functional>
#include <memory>

#include "client/cli/arguments.h"
#include "client/router.h"
#include "proto/transport.h"

namespace tiercache::cli {

using Channel = std::shared_ptr<grpc::Channel>;

// The caches that the options stand for. Thread-safe.
class Caches {
 public:
  using Use = std::function<grpc::Status(const Channel&)>;

  Caches(const Arguments& arguments, client::Router& router, Credentials token)
      : arguments(arguments), router_(router), token_(std::move(token)) {}

  // The first that can be reached of those that clients would ask for `key`.
  Status use_one(const std::string& key, const Use& use) const { return visit(key, use, false); }
  // Fails if any does.
  Status use_all(const Use& use) const { return visit("", use, true); }
  // A deadline of 0 is none.
  std::unique_ptr<grpc::ClientContext> context(Millis deadline) const;
  void warn(const std::string& message) const;

  const Arguments& arguments;

 private:
  Status visit(const std::string& key, const Use& use, bool all) const;

  client::Router& router_;
  const Credentials token_;
};

// To standard output, at once.
void print_line(const std::string& text);
// The protocol's strings are UTF-8, and what people type need not be.
std::string in_ascii(std::string_view name);
// What clients choose a cache by.
std::string key_of(const std::string& name);

}  // namespace tiercache::cli
