// ReadResponse messages as gRPC's raw buffers. The bytes on the wire are protobuf's own, but a
// block's data is not copied on its way out, and only once on its way in.
#pragma once

#include <grpcpp/support/byte_buffer.h>

#include <memory>
#include <vector>

#include "proto/block_codec.h"

namespace tiercache {

// Generated stubs cannot give raw replies, so these are called by name.
inline constexpr const char* kReadMethod = "/tiercache.v1.Cache/Read";
inline constexpr const char* kForwardMethod = "/tiercache.v1.Cache/Forward";

grpc::ByteBuffer pack_response(const v1::ReadResponse& response);
// `block` comes from BlockEncoder::describe(). `owner` keeps `data` alive until gRPC is done with
// it, and may be released on any thread.
grpc::ByteBuffer pack_block(const v1::Block& block, std::string_view data,
                            std::shared_ptr<const void> owner);

// The latest response of a stream. Not thread-safe.
class ReceivedResponse {
 public:
  // Takes the contents of `buffer`. False if they are not a ReadResponse.
  bool unpack(grpc::ByteBuffer& buffer);
  // A block's data is not in it.
  const v1::ReadResponse& message() const { return message_; }
  // The size of the block's data as it travelled.
  size_t packed_size() const { return packed_size_; }
  // Writes the block's `length` bytes to `out`, and never more than kBlockSize. Call it once.
  // Fails with kDamaged, and then `out` holds nothing of use.
  Status decode_into(char* out);

 private:
  bool unpack_plain_block(size_t size);
  void gather(size_t skip, size_t size, char* out) const;

  v1::ReadResponse message_;
  std::vector<grpc::Slice> slices_;  // the data is their last `packed_size_` bytes
  size_t data_offset_ = 0;
  size_t packed_size_ = 0;
};

}  // namespace tiercache
