// Checksums and compression of the blocks that travel over gRPC.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "common/result.h"
#include "tiercache/v1/cache.pb.h"

namespace tiercache {

// Encodes the blocks of one stream. Not thread-safe.
//
// Compression is tried on a small sample first, and after each failure twice as many blocks go
// untried, so that incompressible data costs almost nothing.
class BlockEncoder {
 public:
  explicit BlockEncoder(bool compress) : compress_(compress) {}

  // Sets every field of `block` but found_at. `data` is at most kBlockSize long.
  void encode(uint64_t offset, std::string_view data, v1::Block& block);
  // As encode(), but data that stays as it is, is not copied into `block`.
  void describe(uint64_t offset, std::string_view data, v1::Block& block);

 private:
  bool try_compress(std::string_view data, std::string& packed);

  bool compress_;
  unsigned blocks_to_skip_ = 0;
  unsigned next_skip_ = 1;
};

// The verified bytes of `block`, which point into it or into `scratch`. Fails with kDamaged.
Result<std::string_view> decode_block(const v1::Block& block, std::string& scratch);
// The same for a block whose data is held elsewhere.
Result<std::string_view> decode_block(const v1::Block& block, std::string_view data,
                                      std::string& scratch);

}  // namespace tiercache
