FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json tsconfig.build.json ./
COPY scripts scripts
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM node:24-slim
WORKDIR /app
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY package.json LICENSE ./
COPY deploy/docker/bucketguard.yaml /etc/bucketguard/
ENV BUCKETGUARD_CONFIG=/etc/bucketguard/bucketguard.yaml BUCKETGUARD_HOST=0.0.0.0 BUCKETGUARD_ADMIN_HOST=0.0.0.0
# The limits on requests are sized for this heap. The rest lets the guard return the memory of large bodies promptly.
ENV NODE_OPTIONS="--max-old-space-size=256 --expose-gc" MALLOC_MMAP_THRESHOLD_=131072
# By number, so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 9280 9281
ENTRYPOINT ["node", "/app/dist/cli.js"]
CMD ["serve"]
