# One image for every command. From the repository's root: docker build -f deploy/Dockerfile -t hufu:0.1.0 .

FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit
COPY tsconfig.json ./
COPY scripts/ensure-built.js scripts/
COPY gateway gateway/
COPY src src/
RUN npm run build -- --no-commonjs && mkdir bin && ln -s ../dist/src/cli/main.js bin/hufu

FROM node:24-slim AS dependencies
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --omit=dev --ignore-scripts --no-audit

FROM node:24-slim
WORKDIR /app
COPY --from=dependencies /app/node_modules node_modules/
COPY package.json ./
COPY --from=build /app/bin bin/
COPY --from=build /app/dist dist/
ENV NODE_ENV=production
ENV PATH=/app/bin:$PATH
# The base image's `node` user, by number, since Kubernetes cannot tell that a name is not root. It owns no file here.
USER 1000:1000
EXPOSE 3000 50051 9464 9465
ENTRYPOINT ["hufu"]
CMD ["serve"]
