# One image for all five services. Build it from the repository's root:
#   docker build --file deploy/Dockerfile --tag weir .
ARG NODE_IMAGE=node:24-slim

FROM ${NODE_IMAGE} AS build
WORKDIR /src
COPY . .
# The optional dependency is the embedded broker, which no service runs. The workspace's own packages are in the bundle.
RUN npm ci --ignore-scripts --no-audit --no-fund \
    && node --import tsx scripts/build.ts --quick \
    && npm prune --omit=dev --omit=optional --ignore-scripts --no-audit --no-fund \
    && rm -rf node_modules/@weir

FROM ${NODE_IMAGE}
ENV NODE_ENV=production
COPY --from=build /src/package.json /opt/weir/
COPY --from=build /src/node_modules /opt/weir/node_modules
COPY --from=build /src/dist /opt/weir/dist
# A new volume takes the owner and mode of the directory it is mounted on, so `weir secrets init` needs no root.
RUN ln -s /opt/weir/dist/weir.js /usr/local/bin/weir \
    && install -d -o 1000 -g 1000 -m 0700 /run/weir/nats-auth /run/weir/secrets /run/weir/secrets/services \
        /run/weir/secrets/services/connector-gateway \
        /run/weir/secrets/services/hub-router \
        /run/weir/secrets/services/signal-dispatcher \
        /run/weir/secrets/services/checkpoint-store \
        /run/weir/secrets/services/hook-executor
# The base image's user "node", by number so that an orchestrator can tell it is not root.
USER 1000:1000
WORKDIR /opt/weir
EXPOSE 7400
ENTRYPOINT ["weir"]
CMD ["--help"]
