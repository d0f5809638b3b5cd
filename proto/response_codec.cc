#include "proto/response_codec.h"

#include <google/protobuf/io/coded_stream.h>
#include <grpcpp/impl/grpc_library.h>

#include <array>
#include <cstring>

#include "common/range.h"

namespace tiercache {
namespace {

using google::protobuf::io::CodedInputStream;
using google::protobuf::io::CodedOutputStream;

enum WireType : uint32_t { kVarint = 0, kFixed64 = 1, kDelimited = 2 };
constexpr uint32_t kWireTypeMask = 7;
constexpr uint32_t kBlockTag = v1::ReadResponse::kBlockFieldNumber << 3 | kDelimited;
constexpr uint32_t kDataTag = v1::Block::kDataFieldNumber << 3 | kDelimited;
// Has room for all that comes before a block's data.
using Preamble = std::array<uint8_t, 128>;

// Slices call into gRPC through a table that this fills in.
const grpc::internal::GrpcLibraryInitializer kInitializer;

uint8_t* write_field_start(uint32_t tag, size_t size, uint8_t* out) {
  return CodedOutputStream::WriteVarint64ToArray(size,
                                                 CodedOutputStream::WriteTagToArray(tag, out));
}

}  // namespace

grpc::ByteBuffer pack_response(const v1::ReadResponse& response) {
  const grpc::Slice bytes(response.SerializeAsString());
  return {&bytes, 1};
}

grpc::ByteBuffer pack_block(const v1::Block& block, std::string_view data,
                            std::shared_ptr<const void> owner) {
  // Fields may come in any order, so the data goes last.
  const bool apart = block.encoding() == v1::ENCODING_IDENTITY;
  Preamble data_start;
  const size_t data_start_size =
      apart ? write_field_start(kDataTag, data.size(), data_start.data()) - data_start.data() : 0;
  const size_t fields_size = block.ByteSizeLong();
  Preamble start;
  const size_t block_size = fields_size + data_start_size + (apart ? data.size() : 0);
  const size_t start_size = write_field_start(kBlockTag, block_size, start.data()) - start.data();

  std::array<grpc::Slice, 2> slices{grpc::Slice(start_size + fields_size + data_start_size)};
  uint8_t* out = std::copy_n(start.data(), start_size, const_cast<uint8_t*>(slices[0].begin()));
  std::copy_n(data_start.data(), data_start_size, block.SerializeWithCachedSizesToArray(out));
  if (!apart) return {slices.data(), 1};
  using Owner = std::shared_ptr<const void>;
  slices[1] = grpc::Slice(
      const_cast<char*>(data.data()), data.size(),
      [](void* held) { delete static_cast<Owner*>(held); }, new Owner(std::move(owner)));
  return {slices.data(), slices.size()};
}

void ReceivedResponse::gather(size_t skip, size_t size, char* out) const {
  for (const grpc::Slice& slice : slices_) {
    const size_t skipped = std::min(skip, slice.size());
    const size_t taken = std::min(slice.size() - skipped, size);
    out = std::copy_n(reinterpret_cast<const char*>(slice.begin()) + skipped, taken, out);
    skip -= skipped;
    size -= taken;
  }
}

// Succeeds for a message that is one block of plain numbers with its data last.
bool ReceivedResponse::unpack_plain_block(size_t size) {
  Preamble start;
  const size_t start_size = std::min(size, start.size());
  gather(0, start_size, reinterpret_cast<char*>(start.data()));
  CodedInputStream in(start.data(), static_cast<int>(start_size));
  const auto runs_to_the_end = [&] {
    uint64_t length = 0;
    return in.ReadVarint64(&length) && length == size - in.CurrentPosition();
  };
  if (in.ReadTag() != kBlockTag || !runs_to_the_end()) return false;
  const int fields_begin = in.CurrentPosition();
  int fields_end = fields_begin;
  for (uint32_t tag = 0; (tag = in.ReadTag()) != kDataTag; fields_end = in.CurrentPosition()) {
    uint64_t number = 0;
    const uint32_t type = tag & kWireTypeMask;
    const bool read = type == kVarint ? in.ReadVarint64(&number)
                                      : type == kFixed64 && in.ReadLittleEndian64(&number);
    if (tag == 0 || !read) return false;
  }
  if (!runs_to_the_end()) return false;
  data_offset_ = in.CurrentPosition();
  packed_size_ = size - data_offset_;
  return message_.mutable_block()->ParseFromArray(&start[fields_begin], fields_end - fields_begin);
}

bool ReceivedResponse::unpack(grpc::ByteBuffer& buffer) {
  const size_t size = buffer.Length();
  if (!buffer.Dump(&slices_).ok()) return false;
  buffer.Clear();
  if (unpack_plain_block(size)) return true;
  std::string whole(size, '\0');
  gather(0, size, whole.data());
  slices_.clear();
  data_offset_ = packed_size_ = 0;
  if (!message_.ParseFromString(whole)) return false;
  if (message_.has_block()) {
    const std::unique_ptr<std::string> data(message_.mutable_block()->release_data());
    if (data) packed_size_ = slices_.emplace_back(*data).size();
  }
  return true;
}

Status ReceivedResponse::decode_into(char* out) {
  const v1::Block& block = message_.block();
  std::string packed;
  std::string scratch;
  const bool in_place = block.encoding() == v1::ENCODING_IDENTITY &&
                        packed_size_ == block.length() && packed_size_ <= kBlockSize;
  if (!in_place) packed.resize(packed_size_);
  char* const data = in_place ? out : packed.data();
  gather(data_offset_, packed_size_, data);
  slices_.clear();
  const auto decoded = decode_block(block, {data, packed_size_}, scratch);
  if (!decoded) return decoded.error();
  if (!in_place) decoded->copy(out, decoded->size());
  return {};
}

}  // namespace tiercache
