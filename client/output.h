// Where the bytes of a transfer go.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "client/source.h"

namespace tiercache::client {

// The bytes that an output holds: `length` of them, from `begin` on in that version of the object.
struct Holding {
  Version version;
  uint64_t begin = 0;
  uint64_t length = 0;
};

// The defaults suit an output that can neither take bytes back nor outlast its process.
class Output {
 public:
  virtual ~Output() = default;

  // What an earlier transfer of the same request left. `see` may be given bytes even if the result
  // is nothing.
  virtual std::optional<Holding> recover(const std::function<void(std::string_view)>& /*see*/) {
    return std::nullopt;
  }
  // Says what the bytes written so far, and those to come, are a part of.
  virtual Status label(const Version& /*version*/, uint64_t /*begin*/) { return {}; }
  virtual Status write(std::string_view data) = 0;

  virtual bool can_rewind() const { return false; }
  // Drops all that was written, if can_rewind().
  virtual Status rewind() { return {}; }
  // The bytes are whole and verified.
  virtual Status commit() { return {}; }
};

std::unique_ptr<Output> output_to(const std::function<Status(std::string_view)>& consume);
// `fd` stays open.
std::unique_ptr<Output> output_to(int fd, const std::atomic<bool>* cancel);

// The output for Client::download(), whose `path` it completes if that is a directory.
Result<std::unique_ptr<Output>> output_to(std::string& path, const Request& request,
                                          const Name& name);

// `output` if it can take bytes back, and else one that passes them on only when it is committed.
Result<std::unique_ptr<Output>> held_back(std::unique_ptr<Output> output);

// The last segment of the URL that was asked for. No server has a say in it.
std::string file_name_for(const Name& name);

// These are for the implementations.

// Describes errno.
Error system_error(const std::string& action, const std::string& path);
Error cancelled();
// Writes all of `data`; errors name `path`.
Status write_all(int fd, std::string_view data, const std::string& path,
                 const std::atomic<bool>* cancel = nullptr);

}  // namespace tiercache::client
