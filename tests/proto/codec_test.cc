#include <gtest/gtest.h>

#include "common/hash.h"
#include "common/range.h"
#include "proto/response_codec.h"

namespace tiercache {
namespace {

v1::Block encoded(BlockEncoder& encoder, const std::string& data) {
  v1::Block block;
  encoder.encode(0, data, block);
  std::string scratch;
  EXPECT_EQ(*decode_block(block, scratch), data);
  return block;
}

TEST(BlockCodec, StopsTryingOnNoiseAndTakesUpCompressionAgain) {
  const std::string text(kBlockSize, 'a');
  const std::string noise = random_bytes(kBlockSize);
  BlockEncoder encoder(true);
  EXPECT_LT(encoded(encoder, text).data().size(), 1000U);
  for (int i = 0; i < 40; ++i) EXPECT_EQ(encoded(encoder, noise).encoding(), v1::ENCODING_IDENTITY);
  int untried = 0;
  while (untried < 100 && encoded(encoder, text).encoding() == v1::ENCODING_IDENTITY) ++untried;
  EXPECT_GT(untried, 0);
  EXPECT_LE(untried, 16);
}

TEST(BlockCodec, DamageIsCaught) {
  for (const bool compress : {false, true}) {
    BlockEncoder encoder(compress);
    const v1::Block good = encoded(encoder, std::string(5000, 'a') + "end");
    std::vector<v1::Block> bad(4, good);
    bad[0].mutable_data()->back() ^= 1;
    bad[1].mutable_data()->pop_back();
    bad[2].set_length(good.length() - 1);
    bad[3].set_length(1 << 30);
    std::string scratch;
    for (const v1::Block& block : bad)
      EXPECT_EQ(decode_block(block, scratch).error().fault, Fault::kDamaged);
  }
}

std::string flattened(const grpc::ByteBuffer& buffer) {
  grpc::Slice whole;
  EXPECT_TRUE(buffer.DumpToSingleSlice(&whole).ok());
  return {whole.begin(), whole.end()};
}

// The data of the block in `wire`, which arrives in slices of `step` bytes; or "refused".
std::string received(std::string_view wire, size_t step) {
  std::vector<grpc::Slice> slices;
  for (size_t at = 0; at < wire.size(); at += step)
    slices.emplace_back(std::string(wire.substr(at, step)));
  grpc::ByteBuffer buffer(slices.data(), slices.size());
  ReceivedResponse response;
  std::string data(kBlockSize, '\0');
  if (!response.unpack(buffer) || !response.decode_into(data.data())) return "refused";
  return data.substr(0, response.message().block().length());
}

TEST(ResponseCodec, AgreesWithProtobufInBothDirections) {
  for (const size_t size : {size_t{0}, size_t{1}, size_t{127}, size_t{20'000}, kBlockSize}) {
    for (const std::string& data : {random_bytes(size), std::string(size, 'a')}) {
      v1::ReadResponse plain;
      BlockEncoder(true).encode(uint64_t{1} << 40, data, *plain.mutable_block());
      v1::Block described;
      BlockEncoder(true).describe(uint64_t{1} << 40, data, described);
      const std::string wire = flattened(pack_block(described, data, nullptr));
      v1::ReadResponse parsed;
      ASSERT_TRUE(parsed.ParseFromString(wire));
      EXPECT_EQ(parsed.SerializeAsString(), plain.SerializeAsString());
      for (const size_t step : {7, 16'384}) {
        EXPECT_EQ(received(wire, step), data);
        EXPECT_EQ(received(plain.SerializeAsString(), step), data);
      }
    }
  }
}

TEST(ResponseCodec, NoChangeOrCutGivesOtherBytes) {
  const std::string data = random_bytes(300);
  v1::Block block;
  BlockEncoder(false).describe(0, data, block);
  const std::string wire = flattened(pack_block(block, data, nullptr));
  for (size_t at = 0; at < wire.size(); ++at) {
    EXPECT_EQ(received(wire.substr(0, at), 50), "refused");
    for (int bit = 0; bit < 8; ++bit) {
      std::string changed = wire;
      changed[at] = static_cast<char>(changed[at] ^ 1 << bit);
      EXPECT_EQ(received(changed, 50), "refused") << at << " " << bit;
    }
  }
}

TEST(ResponseCodec, HoldsTheOwnerAsLongAsTheMessage) {
  const auto data = std::make_shared<std::string>(1000, 'a');
  v1::Block block;
  BlockEncoder(false).describe(0, *data, block);
  grpc::ByteBuffer message = pack_block(block, *data, data);
  EXPECT_EQ(data.use_count(), 2);
  message.Clear();
  EXPECT_EQ(data.use_count(), 1);
}

}  // namespace
}  // namespace tiercache
