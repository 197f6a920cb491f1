# tickline itself. A whole `process` run fits in one container, with no privilege:
#
#     docker build --tag tickline .
#     docker run --rm --cap-drop ALL --network none tickline run /configs/mutex.toml
ARG BUILDER=rust:1.95-bookworm
ARG BASE=debian:bookworm-slim

FROM ${BUILDER} AS build
COPY . /source
RUN cargo install --locked --path /source --bin tickline --root /built

FROM ${BASE}
COPY --from=build /built/bin/tickline /usr/local/bin/
COPY configs /configs
RUN install --directory --mode 1777 /work
WORKDIR /work
USER 65534:65534
ENTRYPOINT ["tickline"]
