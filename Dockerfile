# docker build -t tiercache .
# docker run -v tiercache:/var/cache/tiercache -p 127.0.0.1:7421:7421 tiercache

FROM debian:12 AS build
WORKDIR /source
COPY deploy/install-packages deploy/
COPY deploy/packages deploy/packages
RUN deploy/install-packages build
COPY . .
RUN deploy/package

FROM debian:12-slim
COPY --from=build /source/build/tiercache_*.deb /tmp/
# A fixed number, so that Kubernetes can tell that it is not root.
RUN groupadd --system --gid 742 tiercache \
 && useradd --system --uid 742 --gid 742 --home-dir /nonexistent --shell /usr/sbin/nologin tiercache \
 && apt-get update \
 && apt-get install -y --no-install-recommends /tmp/tiercache_*.deb \
 && rm -rf /tmp/tiercache_*.deb /var/lib/apt/lists/* \
 && install -d -o tiercache -g tiercache /var/cache/tiercache \
 && sed -i -E 's/^#((grpc|http|admin) = )/\1/' /etc/tiercache/tiercached.toml
USER 742:742
VOLUME /var/cache/tiercache
EXPOSE 7420 7421 7422
ENTRYPOINT ["tiercached", "--config", "/etc/tiercache/tiercached.toml"]
