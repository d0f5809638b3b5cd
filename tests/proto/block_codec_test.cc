#include "proto/block_codec.h"

#include <gtest/gtest.h>

#include "common/hash.h"
#include "common/range.h"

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

}  // namespace
}  // namespace tiercache
