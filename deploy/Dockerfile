# From the repository's root: docker build -f deploy/Dockerfile -t sweeper:0.1.0 .
FROM node:22-bookworm AS build
WORKDIR /build
COPY package.json package-lock.json .npmrc tsconfig.json ./
COPY .config .config
COPY bin bin
COPY migrations migrations
COPY src src
RUN npm ci

# Everything but the SQLite addon is bundled into dist.
FROM node:22-bookworm-slim
COPY --from=build /build/package.json /opt/sweeper/package.json
COPY --from=build /build/bin /opt/sweeper/bin
COPY --from=build /build/dist /opt/sweeper/dist
COPY --from=build /build/migrations /opt/sweeper/migrations
COPY --from=build /build/node_modules/better-sqlite3/build/Release/better_sqlite3.node /opt/sweeper/node_modules/better-sqlite3/build/Release/better_sqlite3.node
RUN ln -s /opt/sweeper/bin/sweeper.js /usr/local/bin/sweeper \
  && install -d -m 2775 -o 1000 -g 1000 /data /data/unread
USER 1000:1000
WORKDIR /data
ENTRYPOINT ["sweeper"]
CMD ["run", "--once"]
