#include "cachenode/p2p/tiers/elders.h"

#include <grpcpp/channel.h>

#include "cachenode/grpc/channels.h"
#include "cachenode/p2p/tiers/parcel.h"
#include "proto/transport.h"
#include "tiercache/v1/torrents.grpc.pb.h"

namespace tiercache::p2p {
namespace {

using namespace bittorrent;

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
    const auto deadline = std::chrono::system_clock::now() + reach.time;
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

}  // namespace

std::unique_ptr<Elders> make_elders(std::shared_ptr<resolver::Parents> parents,
                                    const Live<Credentials>& credentials) {
  return std::make_unique<Parents>(std::move(parents), credentials);
}

}  // namespace tiercache::p2p
