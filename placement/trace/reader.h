// Streams traces and access logs, of whichever format docs/simulator.md lists.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/result.h"
#include "placement/table/input.h"
#include "placement/trace/request.h"

namespace tiercache::trace {

// Lines that were left out, or read only in part, for one reason.
struct Note {
  std::string reason;
  bool skipped = true;
  uint64_t lines = 0;
  std::string first;  // "FILE:LINE"
  double bytes = 0;   // that the skipped lines sent
};

class Reader : public Source {
 public:
  // Check it once next() has returned false. A trace without one usable request is a failure.
  virtual Status status() const = 0;

  // The client of the last request as the trace spells it, most often an address; or "".
  virtual std::string_view client_address() const = 0;
  // False if the last request says only how much was sent, and so cannot be replayed.
  virtual bool knows_range() const = 0;
  virtual const std::vector<Note>& notes() const = 0;
  // The share that has been read; absent for a pipe.
  virtual std::optional<double> progress() const = 0;

  uint64_t skipped_lines() const;
  // The notes as lines for a person; "" if there are none.
  std::string explain() const;
};

enum class Events {
  kGetsOnly,
  kTraffic,  // also the replies of which the log does not say which part they were
  kAll,      // gets, and what is overheard in a swarm
};

// Reads the files one after another; "-" is standard input.
Result<std::unique_ptr<Reader>> open(const std::vector<std::string>& paths,
                                     Events events = Events::kGetsOnly);
std::unique_ptr<Reader> read(table::Input input, Events events = Events::kGetsOnly);

}  // namespace tiercache::trace
