// One Gnutella or FastTrack file, shared by its transfers.
#pragma once

#include <map>
#include <mutex>

#include "cachenode/p2p/depot.h"

namespace tiercache::p2p::gnutella {

// Peers' bytes collect in a nameless object. Once it and the named one have the whole file between
// them, and its SHA-1 is the one in the URN, they get the name. Thread-safe.
class File : public std::enable_shared_from_this<File> {
 public:
  // Blocks. `key` is as Head::requested_file() gives it.
  File(Depot& depot, std::string key);

  const std::string& key() const { return key_; }
  // The object to serve from, or null. `verified` tells which kind it is.
  store::ObjectPtr servable(bool& verified) const;
  void note_request(uint64_t size, ByteRange range, uint64_t client);
  // Does not block. The bytes are from a peer, which may be lying about the size too.
  void receive(uint64_t size, uint64_t offset, const Bytes& bytes);

 private:
  store::ObjectPtr proven() const;
  store::ObjectPtr collecting(uint64_t size);  // needs the lock
  void prove(const store::ObjectPtr& candidate);

  Depot& depot_;
  const std::string key_;
  const std::shared_ptr<NameEntry> name_;  // null if nothing can prove it
  mutable std::mutex mutex_;
  store::ObjectPtr unproven_;
  bool proving_ = false;  // nothing is written meanwhile
};

// Thread-safe. There is one File for a key while anyone holds it.
class Files {
 public:
  explicit Files(Depot& depot) : depot(depot) {}
  // Blocks.
  std::shared_ptr<File> open(const std::string& key);

  Depot& depot;

 private:
  std::mutex mutex_;
  std::map<std::string, std::weak_ptr<File>> files_;
  size_t tidy_at_ = 0;
};

}  // namespace tiercache::p2p::gnutella
