"""Uploads of torrents, as a child node makes them to its parent."""

import grpc

from . import stubs

NO_PROXY = [("grpc.enable_http_proxy", 0)]


def upload(node, infohash, info, data, identity=None, **metadata):
    """Offers a torrent's first piece, and gives the name of the call's status."""
    pb, services = stubs.load(proto="tiercache/v1/torrents.proto")
    part = pb.TorrentPart(subject=pb.TorrentQuery(infohash=infohash), info=info, data=data)
    if identity:
        files = (identity[name].read_bytes() for name in ("tls_ca", "tls_key", "tls_cert"))
        channel = grpc.secure_channel(node.address, grpc.ssl_channel_credentials(*files), NO_PROXY)
    else:
        channel = grpc.insecure_channel(node.address, NO_PROXY)
    with channel:
        try:
            services.TorrentsStub(channel).Offer(
                iter([part]), timeout=60, metadata=list(metadata.items())
            )
        except grpc.RpcError as error:
            return error.code().name
    return "OK"
