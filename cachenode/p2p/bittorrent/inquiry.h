// Learns a torrent's info dictionary (BEP 9) and v2 hashes (BEP 52) from the ends of a connection.
#pragma once

#include <map>
#include <set>

#include "cachenode/p2p/bittorrent/torrent.h"

namespace tiercache::p2p::bittorrent {

// It watches what the ends tell each other, and asks one in the other's name: first the inside
// peer, whose answers cost nothing. Each end gets one answer for each question of its own.
class Inquiry {
 public:
  Inquiry(Depot& depot, Torrent& torrent, Link& link)
      : depot_(depot), torrent_(torrent), link_(link) {}

  // The node itself is the outside end. It has greeted, and receives ut_metadata by that ID.
  void stand_outside(uint8_t metadata_id);
  // Sees every message. False if it answers a question of this node's, and must not be relayed.
  bool watch(Side from, const Frame& message);
  void advance();
  // Asks for the hashes that the piece needs, if any. False if too many questions are open.
  bool need_hashes(Side from, uint32_t piece);

  // An answer is expected that may turn misses into hits.
  bool hopeful() const;
  // Answers are still due that must not be relayed.
  bool owed() const;

 private:
  // The questions put to one end and not yet answered.
  struct Open {
    unsigned theirs = 0;
    bool ours = false;
  };
  struct End {
    uint8_t metadata_id = 0;  // by which it receives ut_metadata
    uint64_t metadata_size = 0;
    bool past_opening = false;  // a message may now be put in its mouth
    bool spent = false;         // it has failed to give the info dictionary
    std::map<std::string, Open> open;
  };
  struct Collection {
    Side from = kInside;
    std::string info;
    std::set<uint64_t> missing;
    Allowance::Share share;
    Clock::time_point ask_from;
    Clock::time_point progressed;
  };

  bool watch_extended(Side from, std::string_view payload);
  void note_question(Side to, const std::string& question);
  bool note_answer(Side from, const std::string& question);
  bool ask(Side to, const std::string& question, const std::string& message);
  bool can_ask(Side side) const;
  void start_collecting();
  void collect(Side from, uint64_t part, std::string_view data);
  void give_up();

  Depot& depot_;
  Torrent& torrent_;
  Link& link_;
  std::array<End, 2> ends_;
  std::optional<Collection> collection_;
  std::set<std::string> hashes_asked_;
  bool alone_ = false;  // nobody else will ask
};

}  // namespace tiercache::p2p::bittorrent
