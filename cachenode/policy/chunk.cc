#include "cachenode/policy/chunk.h"

#include <bit>
#include <cmath>

namespace tiercache::policy {
namespace {

constexpr int kStepBits = 10;

int bit_width(uint64_t value) { return 64 - std::countl_zero(value); }

}  // namespace

Chunking Chunking::for_capacity(uint64_t capacity) {
  return Chunking(bit_width(std::max(capacity / 256, kBlockSize)) - 1);
}

uint16_t Chunking::index(uint64_t offset) const {
  const uint64_t plain = offset >> shift_;
  const int doublings = std::max(0, bit_width(plain) - kStepBits - 1);
  return static_cast<uint16_t>((doublings << kStepBits) + (plain >> doublings));
}

ByteRange Chunking::span(uint16_t index) const {
  const int doublings = std::max(0, (index >> kStepBits) - 1);
  const uint64_t step = index - (doublings << kStepBits);
  return {step << (doublings + shift_), std::min((step + 1) << (doublings + shift_), kNoEnd)};
}

void Chunk::ask(ByteRange range, double unheld, double now) {
  const auto first = static_cast<float>(range.begin);
  begin = distinct == 0 ? first : std::min(begin, first);
  end = std::max(distinct == 0 ? 0 : end, static_cast<float>(range.end));
  const auto bytes = static_cast<float>(range.size());
  distinct = std::max(bytes, std::min(distinct + static_cast<float>(unheld), end - begin));
  for (size_t i = 0; i < sent.size(); ++i) {
    sent[i] = sent[i] * std::exp2(static_cast<float>((last - now) / kHalfLives[i])) + bytes;
  }
  last = now;
}

void Chunk::settle(ByteRange range, uint64_t sent_end) {
  if (sent_end > range.begin) delivered_end = std::max(delivered_end, static_cast<float>(sent_end));
  if (sent_end >= range.end) return;
  const auto unsent = static_cast<float>(range.end - std::max(range.begin, sent_end));
  for (float& bytes : sent) bytes = std::max(0.0F, bytes - unsent);
  if (end <= static_cast<float>(range.end)) end = std::max(begin, delivered_end);
  distinct = std::min({distinct, end - begin, sent.back()});
}

double Chunk::count(size_t half_life) const {
  return distinct == 0 ? 1 : std::max(1.0F, sent[half_life] / distinct);
}

}  // namespace tiercache::policy
