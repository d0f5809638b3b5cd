// Whatever the input, the codec reads it as protobuf does.
#include <cstdlib>

#include "common/range.h"
#include "proto/response_codec.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace tiercache;
  const google::protobuf::LogSilencer silencer;
  const std::array<grpc::Slice, 2> slices{{{data, size / 3}, {data + size / 3, size - size / 3}}};
  grpc::ByteBuffer buffer(slices.data(), slices.size());
  ReceivedResponse received;
  v1::ReadResponse parsed;
  if (!received.unpack(buffer) || !parsed.ParseFromArray(data, static_cast<int>(size))) return 0;
  if (received.message().part_case() != parsed.part_case()) std::abort();
  static std::string out(kBlockSize, '\0');
  std::string scratch;
  const auto expected = decode_block(parsed.block(), scratch);
  const Status decoded = received.decode_into(out.data());
  if (static_cast<bool>(decoded) != static_cast<bool>(expected)) std::abort();
  if (expected && (!out.starts_with(*expected) ||
                   received.message().block().offset() != parsed.block().offset())) {
    std::abort();
  }
  return 0;
}
