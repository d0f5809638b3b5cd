#include "cachenode/p2p/tiers/service.h"

#include <condition_variable>

#include "cachenode/grpc/security.h"
#include "cachenode/grpc/translate.h"
#include "cachenode/p2p/tiers/parcel.h"
#include "proto/transport.h"
#include "tiercache/v1/torrents.grpc.pb.h"

namespace tiercache::p2p {
namespace {

using namespace bittorrent;
using namespace std::chrono_literals;
using Deadline = std::chrono::system_clock;

constexpr unsigned kMostCalls = 16;
constexpr unsigned kMostWaitingCalls = 256;
constexpr Millis kLongestCall = 2min;

class Service final : public v1::Torrents::Service {
 public:
  Service(Library& library, const Live<ClientRules>& rules) : library_(library), rules_(rules) {}

  grpc::Status Describe(grpc::ServerContext* context, const v1::TorrentQuery* query,
                        grpc::ServerWriter<v1::TorrentPart>* writer) override {
    return serve(*context, [&]() -> Status {
      const auto opened = open(*query);
      if (!opened) return opened.error();
      Torrent& torrent = **opened;
      torrent.survey_now(reach_of(*context, *query));
      if (torrent.excluded()) return Error{Fault::kForbidden, "the torrent is not cached here"};
      if (!torrent.metainfo()) return Error{Fault::kNotFound, "the torrent is not known here"};
      if (query->with_info())
        write_field(*writer, &v1::TorrentPart::mutable_info, torrent.metainfo()->info);
      write_field(*writer, &v1::TorrentPart::mutable_available, pack_bits(torrent.available()));
      return {};
    });
  }

  grpc::Status ReadPiece(grpc::ServerContext* context, const v1::TorrentQuery* query,
                         grpc::ServerWriter<v1::TorrentPart>* writer) override {
    return serve(*context, [&]() -> Status {
      const auto torrent = open(*query);
      if (!torrent) return torrent.error();
      (*torrent)->note_request({query->piece(), 0, kUsualBlock}, std::nullopt, client_of(*context));
      const Result<Piece> piece = (*torrent)->obtain(query->piece(), reach_of(*context, *query));
      if (!piece) return Error{Fault::kNotFound, piece.error().message};
      write_piece(*writer, *piece);
      return {};
    });
  }

  grpc::Status Offer(grpc::ServerContext* context, grpc::ServerReader<v1::TorrentPart>* reader,
                     v1::OfferResponse* /*response*/) override {
    if (const Status allowed = rules_->authorize(caller_of(*context)); !allowed)
      return to_status(allowed.error());
    return serve(*context, [&]() -> Status {
      Depot& depot = library_.depot;
      Parcel parcel;
      std::vector<Allowance::Share> shares;
      Status status =
          read_parcel(*reader, depot.options.memory / 16, parcel, &depot.blocks, shares);
      if (!status) return status;
      const auto opened = open(parcel.subject);
      if (!opened) return opened.error();
      Torrent& torrent = **opened;
      if (!parcel.info.empty()) status = torrent.learn(std::move(parcel.info));
      if (!status || parcel.data.empty()) return status;
      const Piece piece{parcel.subject.piece(), Bytes::copy_of(parcel.data), parcel.hashes};
      torrent.note_request({piece.index, 0, kUsualBlock}, std::nullopt, client_of(*context));
      return torrent.accept(piece);
    });
  }

 private:
  grpc::Status serve(const grpc::ServerContext& context, const std::function<Status()>& work) {
    const auto client = peer_address(context.peer());
    Status status =
        client ? rules_->admit(*client) : Error{Fault::kForbidden, "the client has no address"};
    // A blocking call that its client neglects would hold a thread for ever.
    if (status && context.deadline() > Deadline::now() + kLongestCall)
      status = invalid("the call needs a deadline of two minutes at most");
    if (!status) return to_status(status.error());
    std::unique_lock lock(mutex_);
    const bool has_turn =
        ++waiting_ <= kMostWaitingCalls &&
        call_ended_.wait_until(lock, context.deadline(), [&] { return active_ < kMostCalls; });
    --waiting_;
    if (!has_turn) return to_status({Fault::kOverloaded, "too many calls about torrents"});
    ++active_;
    lock.unlock();
    status = work();
    lock.lock();
    --active_;
    call_ended_.notify_one();
    return status ? grpc::Status::OK : to_status(status.error());
  }

  Result<std::shared_ptr<Torrent>> open(const v1::TorrentQuery& query) {
    if (query.infohash().size() != kInfoHashSize) return invalid("an infohash has 20 bytes");
    std::shared_ptr<Torrent> torrent = library_.open(query.infohash());
    if (!torrent) return Error{Fault::kOverloaded, "too many torrents for --memory"};
    return torrent;
  }

  static uint64_t client_of(const grpc::ServerContext& context) {
    return client_key(peer_address(context.peer()).value_or(IpAddress()));
  }

  // A parent that stalls must leave time to answer with what is here.
  static Reach reach_of(const grpc::ServerContext& context, const v1::TorrentQuery& query) {
    const auto left = std::chrono::duration_cast<Millis>(context.deadline() - Deadline::now());
    return {std::min(query.hops(), kMostHops), left * 3 / 4};
  }

  Library& library_;
  const Live<ClientRules>& rules_;
  std::mutex mutex_;
  std::condition_variable call_ended_;
  unsigned active_ = 0;
  unsigned waiting_ = 0;
};

}  // namespace

std::shared_ptr<grpc::Service> make_torrent_service(Library& library,
                                                    const Live<ClientRules>& rules) {
  return std::make_shared<Service>(library, rules);
}

}  // namespace tiercache::p2p
