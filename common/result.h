// Errors as returned values.
#pragma once

#include <optional>
#include <string>
#include <utility>
#include <variant>

namespace tiercache {

enum class Fault {
  kInvalid,      // the caller's input is wrong
  kNotFound,     // there is no such file or object
  kForbidden,    // a rule or the origin denies it
  kOutOfRange,   // the range starts past the end
  kChanged,      // the object is no longer the version being read; starting again helps
  kLoop,         // the request came back to a node that it had passed
  kUnavailable,  // the other side failed; another try or another source may help
  kTimeout,      // the other side stalled
  kOverloaded,   // a limit was reached
  kDamaged,      // bytes failed their checksum or digest
  kLocal,        // this machine failed: its disk, a socket
};

struct Error {
  Fault fault;
  std::string message;  // names the cause, for a person
};

// A value or an Error. Reading the one that is absent throws std::bad_variant_access.
template <typename T>
class [[nodiscard]] Result {
 public:
  Result() : state_(Error{Fault::kLocal, {}}) {}
  Result(T value) : state_(std::move(value)) {}
  Result(Error error) : state_(std::move(error)) {}

  explicit operator bool() const { return state_.index() == 0; }
  T& operator*() & { return std::get<0>(state_); }
  const T& operator*() const& { return std::get<0>(state_); }
  T&& operator*() && { return std::get<0>(std::move(state_)); }
  T* operator->() { return &std::get<0>(state_); }
  const T* operator->() const { return &std::get<0>(state_); }
  const Error& error() const { return std::get<1>(state_); }

 private:
  std::variant<T, Error> state_;
};

// Success or an Error.
class [[nodiscard]] Status {
 public:
  Status() = default;
  Status(Error error) : error_(std::move(error)) {}

  explicit operator bool() const { return !error_; }
  const Error& error() const { return error_.value(); }

 private:
  std::optional<Error> error_;
};

inline Error invalid(std::string message) { return {Fault::kInvalid, std::move(message)}; }

}  // namespace tiercache
