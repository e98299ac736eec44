# In this folder: inkstream keygen --role capture --role worker --role sink && mkdir out && OWNER="$(id -u):$(id -g)" docker compose up --scale worker=4
x-node: &node
  image: inkstream
  restart: unless-stopped
  user: "${OWNER:-1000:1000}"  # whoever may read ./keys and write ./out
  environment: {NUMBA_CACHE_DIR: /tmp/numba}
  volumes: ["./keys:/keys:ro"]

services:
  hub:
    <<: *node
    build: {context: ../.., dockerfile: tools/deploy/Dockerfile}
    command: [hub, --bind, "tcp://0.0.0.0:5555", --keys, /keys]
    ports: ["5555:5555"]
    healthcheck:
      test: [CMD, inkstream, status, --check, --hub, "tcp://hub:5555", --keys, /keys]
      interval: 30s
  worker:
    <<: *node
    command: [worker, --hub, "tcp://hub:5555", --keys, /keys]
  sink:
    <<: *node
    command: [sink, --hub, "tcp://hub:5555", --keys, /keys, --out, /out]
    volumes: ["./keys:/keys:ro", "./out:/out"]
