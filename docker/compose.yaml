# docker compose -f docker/compose.yaml up --build
x-gridloop: &gridloop
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  volumes:
    - data:/data

services:
  simulator:
    <<: *gridloop
    # Every interface of the container. No port is published, so only the estimator reaches it.
    command: [simulate, paper, --host, 0.0.0.0, --port, "5020", --hold, --db, /data/gridloop.db]

  estimator:
    <<: *gridloop
    command: [estimate, paper, --host, simulator, --port, "5020", --wait, "60", --db, /data/gridloop.db]
    depends_on:
      - simulator

volumes:
  data: {}
