// Info dictionaries, v2 proofs, hash requests and announcements.
#include <bit>
#include <cstdlib>

#include "cachenode/p2p/bittorrent/merkle.h"
#include "common/bencode.h"
#include "common/hash.h"

using namespace tiercache;
using namespace tiercache::p2p::bittorrent;

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const std::string_view input(reinterpret_cast<const char*>(data), size);
  if (const auto heard = parse_announcement(input); heard && heard->port == 0) std::abort();
  const std::string info(Bencoded::parse(input).raw());
  for (const std::string& infohash : {sha1(info), sha256(info).substr(0, 20)}) {
    const auto parsed = Metainfo::parse(info, infohash);
    if (!parsed) continue;
    const Metainfo& torrent = **parsed;
    for (const uint32_t piece : {0U, torrent.piece_count() / 2, torrent.piece_count() - 1}) {
      const ByteRange range = torrent.range_of(piece);
      if (range.empty() || range.end > torrent.size) std::abort();
      const std::string hashes = torrent.hash_request_for(piece).append(input.substr(info.size()));
      const bool proven = torrent.proves(hashes);
      if (range.size() <= 64 * kKiB)
        torrent.verify(piece, std::string(range.size(), 0), proven ? hashes : "");
    }
    if (torrent.piece_length > 64 * kKiB) continue;
    const TreeSource zeros{
        [&](uint32_t piece) {
          const std::string request = torrent.hash_request_for(piece);
          const size_t count = read_u32(request.substr(40));
          const size_t uncles = read_u32(request.substr(44)) + 1 - std::countr_zero(count);
          return request + std::string((count + uncles) * kNodeSize, 0);
        },
        [&](uint32_t piece) { return std::string(torrent.range_of(piece).size(), 0); }};
    const std::string request =
        std::string(torrent.files[0].root).append(input.substr(info.size(), 16));
    const std::string answer = answer_hash_request(torrent, request, zeros);
    if (!answer.empty() && (answer.size() - kHashRequestSize) % kNodeSize != 0) std::abort();
  }
  return 0;
}
