# From the root of the repository: docker build -f deploy/Dockerfile -t torte:0.1.0 .
ARG BASE=node:22-bookworm-slim

FROM ${BASE} AS build
RUN apt-get update \
 && apt-get install -y --no-install-recommends cmake g++ libibverbs-dev make
WORKDIR /src
COPY .npmrc package.json package-lock.json ./
RUN npm ci --include=dev --ignore-scripts --no-audit --no-fund
COPY . .
RUN node scripts/build.js \
 && npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM ${BASE}
RUN apt-get update \
 && apt-get install -y --no-install-recommends ibverbs-providers libibverbs1 tini \
 && rm -rf /var/lib/apt/lists/*
# A new Docker volume takes its owner from the directory that it covers.
RUN groupadd --gid 10001 torte \
 && useradd --uid 10001 --gid torte --home-dir /var/lib/torte --shell /usr/sbin/nologin torte \
 && install -d -o torte -g torte /var/lib/torte /var/lib/torte-backing
COPY --from=build /src/LICENSE /opt/torte/LICENSE
COPY --from=build /src/package.json /opt/torte/package.json
COPY --from=build /src/node_modules /opt/torte/node_modules
COPY --from=build /src/proto /opt/torte/proto
COPY --from=build /src/build/Release/torte.node /opt/torte/build/Release/torte.node
COPY --from=build /src/build/raw_tcp /opt/torte/build/raw_tcp
COPY --from=build /src/dist /opt/torte/dist
RUN ln -s /opt/torte/dist/packages/cli/main.js /usr/local/bin/torte
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
EXPOSE 7400 7401 7402 7480
# PID 1 ignores any signal that it has no handler for, so Node there would miss an early SIGTERM.
ENTRYPOINT ["tini", "--", "torte"]
CMD ["--help"]
