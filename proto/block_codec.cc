#include "proto/block_codec.h"

#include <zstd.h>

#include <algorithm>
#include <array>
#include <memory>

#include "common/hash.h"
#include "common/range.h"

namespace tiercache {
namespace {

constexpr size_t kSampleSize = 4096;
constexpr size_t kSmallestWorthCompressing = 256;
constexpr unsigned kLongestSkip = 16;

// Succeeds only if the result is at least a tenth smaller; `out` has room for `data`.
size_t compress(std::string_view data, char* out) {
  thread_local const std::unique_ptr<ZSTD_CCtx, size_t (*)(ZSTD_CCtx*)> context(ZSTD_createCCtx(),
                                                                                ZSTD_freeCCtx);
  const size_t size =
      ZSTD_compressCCtx(context.get(), out, data.size() / 10 * 9, data.data(), data.size(), 1);
  return ZSTD_isError(size) ? 0 : size;
}

bool sample_compresses(std::string_view data) {
  std::array<char, kSampleSize> out;
  return data.size() <= 2 * kSampleSize ||
         compress(data.substr(data.size() / 2, kSampleSize), out.data()) > 0;
}

}  // namespace

bool BlockEncoder::try_compress(std::string_view data, std::string& packed) {
  if (!compress_ || data.size() < kSmallestWorthCompressing) return false;
  if (blocks_to_skip_ > 0) {
    --blocks_to_skip_;
    return false;
  }
  if (sample_compresses(data)) {
    packed.resize(data.size());
    packed.resize(compress(data, packed.data()));
    if (!packed.empty()) {
      next_skip_ = 1;
      return true;
    }
  }
  blocks_to_skip_ = next_skip_;
  next_skip_ = std::min(2 * next_skip_, kLongestSkip);
  return false;
}

void BlockEncoder::describe(uint64_t offset, std::string_view data, v1::Block& block) {
  block.set_offset(offset);
  block.set_length(static_cast<uint32_t>(data.size()));
  block.set_xxh3(xxh3(data));
  block.clear_data();
  const bool packed = try_compress(data, *block.mutable_data());
  block.set_encoding(packed ? v1::ENCODING_ZSTD : v1::ENCODING_IDENTITY);
}

void BlockEncoder::encode(uint64_t offset, std::string_view data, v1::Block& block) {
  describe(offset, data, block);
  if (block.encoding() == v1::ENCODING_IDENTITY) block.mutable_data()->assign(data);
}

Result<std::string_view> decode_block(const v1::Block& block, std::string& scratch) {
  return decode_block(block, block.data(), scratch);
}

Result<std::string_view> decode_block(const v1::Block& block, std::string_view data,
                                      std::string& scratch) {
  const auto damaged = [&](const char* what) {
    return Error{Fault::kDamaged,
                 "the block at offset " + std::to_string(block.offset()) + " " + what};
  };
  if (block.length() > kBlockSize) return damaged("is too long");
  if (block.encoding() == v1::ENCODING_ZSTD) {
    thread_local const std::unique_ptr<ZSTD_DCtx, size_t (*)(ZSTD_DCtx*)> context(ZSTD_createDCtx(),
                                                                                  ZSTD_freeDCtx);
    scratch.resize(block.length());
    const size_t size = ZSTD_decompressDCtx(context.get(), scratch.data(), scratch.size(),
                                            data.data(), data.size());
    if (ZSTD_isError(size)) return damaged("does not decompress");
    data = std::string_view(scratch).substr(0, size);
  } else if (block.encoding() != v1::ENCODING_IDENTITY) {
    return damaged("has an unknown encoding");
  }
  if (data.size() != block.length() || xxh3(data) != block.xxh3()) {
    return damaged("fails its checksum");
  }
  return data;
}

}  // namespace tiercache
