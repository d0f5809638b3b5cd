#include "cachenode/p2p/tiers/tiers.h"

#include <grpcpp/channel.h>

#include <condition_variable>

#include "cachenode/grpc/channels.h"
#include "cachenode/grpc/security.h"
#include "cachenode/grpc/translate.h"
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
constexpr size_t kLargestProof = 32 * kKiB;

// Everything that a call carries.
struct Parcel {
  v1::TorrentQuery subject;
  std::string info, available, data, hashes;
};

template <typename Writer>
bool write_field(Writer& writer, std::string* (v1::TorrentPart::*field)(), std::string_view bytes) {
  v1::TorrentPart part;
  for (size_t at = 0; at < bytes.size(); at += kBlockSize) {
    *(part.*field)() = bytes.substr(at, kBlockSize);
    if (!writer.Write(part)) return false;
  }
  return true;
}

template <typename Writer>
bool write_piece(Writer& writer, const Piece& piece) {
  return write_field(writer, &v1::TorrentPart::mutable_hashes, piece.hashes) &&
         write_field(writer, &v1::TorrentPart::mutable_data, piece.data.view());
}

// Fails if there is more than can be, or than `allowance` has room for.
template <typename Reader>
Status read_parcel(Reader& reader, size_t largest_piece, Parcel& parcel, Allowance* allowance,
                   std::vector<Allowance::Share>& shares) {
  for (v1::TorrentPart part; reader.Read(&part);) {
    if (part.has_subject()) parcel.subject = part.subject();
    parcel.info += part.info();
    parcel.available += part.available();
    parcel.data += part.data();
    parcel.hashes += part.hashes();
    if (parcel.info.size() > kLargestInfo || parcel.available.size() > kMostPieces / 8 ||
        parcel.data.size() > largest_piece || parcel.hashes.size() > kLargestProof ||
        shares.size() > 4096) {
      return invalid("the torrent or piece is larger than this node takes");
    }
    if (allowance && !shares.emplace_back(allowance->take(2 * part.ByteSizeLong())))
      return Error{Fault::kOverloaded, "too many pieces are arriving for --memory"};
  }
  return {};
}

class Parents final : public Elders {
 public:
  Parents(std::shared_ptr<resolver::Parents> parents, const Live<Credentials>& credentials)
      : parents_(std::move(parents)), credentials_(credentials) {}

  Result<Holdings> describe(const InfoHash& torrent, bool with_info, Reach reach) override {
    v1::TorrentQuery query = query_for(torrent, 0, reach);
    query.set_with_info(with_info);
    Parcel parcel;
    const Status status = ask(&Stub::Describe, query, reach, 0, parcel);
    if (!status) return status.error();
    return Holdings{std::move(parcel.info), unpack_bits(parcel.available)};
  }

  Result<Piece> fetch(const InfoHash& torrent, uint32_t piece, size_t size, Reach reach) override {
    Parcel parcel;
    parcel.data.reserve(size);
    const Status status =
        ask(&Stub::ReadPiece, query_for(torrent, piece, reach), reach, size, parcel);
    if (!status) return status.error();
    return Piece{piece, Bytes::copy_of(parcel.data), std::move(parcel.hashes)};
  }

  Status offer(const InfoHash& torrent, std::string_view info, const Piece& piece,
               Reach reach) override {
    return call(torrent, reach, [&](Stub& stub, grpc::ClientContext& context) {
      present_token(*credentials_, context);
      v1::OfferResponse response;
      const auto writer = stub.Offer(&context, &response);
      v1::TorrentPart first;
      *first.mutable_subject() = query_for(torrent, piece.index, reach);
      if (writer->Write(first) && write_field(*writer, &v1::TorrentPart::mutable_info, info) &&
          write_piece(*writer, piece)) {
        writer->WritesDone();
      }
      return writer->Finish();
    });
  }

 private:
  using Stub = v1::Torrents::Stub;

  static v1::TorrentQuery query_for(const InfoHash& torrent, uint32_t piece, Reach reach) {
    v1::TorrentQuery query;
    query.set_infohash(torrent);
    query.set_piece(piece);
    query.set_hops(reach.hops - 1);
    return query;
  }

  template <typename Method>
  Status ask(Method method, const v1::TorrentQuery& query, Reach reach, size_t largest_piece,
             Parcel& parcel) {
    return call(query.infohash(), reach, [&](Stub& stub, grpc::ClientContext& context) {
      const auto reader = (stub.*method)(&context, query);
      std::vector<Allowance::Share> none;
      if (!read_parcel(*reader, largest_piece, parcel, nullptr, none)) context.TryCancel();
      return reader->Finish();
    });
  }

  // A short deadline says nothing about a parent's health, so only failures to connect count.
  Status call(const InfoHash& torrent, Reach reach,
              const std::function<grpc::Status(Stub&, grpc::ClientContext&)>& exchange) {
    const auto deadline = Deadline::now() + reach.time;
    parents_->wait_until_ready(reach.time);
    Error error{Fault::kUnavailable, "no parent is healthy"};
    for (const resolver::Parent& parent : parents_->choose(torrent_name(torrent))) {
      if (!parent.healthy) break;
      for (const HostPort& endpoint : parent.endpoints) {
        grpc::ClientContext context;
        context.set_deadline(deadline);
        Stub stub(channels_.to(parent.name, endpoint));
        const grpc::Status status = exchange(stub, context);
        if (status.ok()) parents_->report_success(parent.name);
        if (status.ok()) return {};
        error = to_error(status);
        if (status.error_code() == grpc::StatusCode::UNIMPLEMENTED) error.fault = Fault::kForbidden;
        if (status.error_code() != grpc::StatusCode::UNAVAILABLE) return error;
      }
      parents_->report_failure(parent.name);
    }
    return error;
  }

  const std::shared_ptr<resolver::Parents> parents_;
  const Live<Credentials>& credentials_;
  Channels channels_{credentials_};
};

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

std::unique_ptr<Elders> make_elders(std::shared_ptr<resolver::Parents> parents,
                                    const Live<Credentials>& credentials) {
  return std::make_unique<Parents>(std::move(parents), credentials);
}

std::shared_ptr<grpc::Service> make_torrent_service(Library& library,
                                                    const Live<ClientRules>& rules) {
  return std::make_shared<Service>(library, rules);
}

}  // namespace tiercache::p2p
