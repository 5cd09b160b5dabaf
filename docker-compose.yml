# mkdir -p results && docker compose run --rm sweep
# See docs/clusters.md for the settings: SWEEP, WORKERS, HOST_UID and HOST_GID.

x-service: &service
  build: .
  init: true
  user: "${HOST_UID:-1000}:${HOST_GID:-1000}"
  environment:
    SCHEDULER_HOST: scheduler
    SCHEDULER_PORT: "8786"
    DASHBOARD: 0.0.0.0:8787  # inside the container; `ports` decides who can reach it
    DASK_DISTRIBUTED__DASHBOARD__LINK: http://127.0.0.1:8787/status  # what a run prints: the host's end of `ports`
    SWEEP: ${SWEEP:-alpha-law}

services:
  scheduler:
    <<: *service
    command:
      - sh
      - -c
      - exec dask scheduler --host "$$SCHEDULER_HOST" --port "$$SCHEDULER_PORT" --dashboard-address "$$DASHBOARD"
    ports:
      - 127.0.0.1:8787:8787

  worker:
    <<: *service
    command:
      - sh
      - -c
      - >-
        exec dask worker "tcp://$$SCHEDULER_HOST:$$SCHEDULER_PORT" --host "$${WORKER_HOST:-$$(hostname)}"
        --nthreads 1 --no-nanny --no-dashboard --dashboard-address 127.0.0.1:0
    restart: on-failure
    depends_on: [scheduler]
    deploy:
      replicas: ${WORKERS:-2}

  sweep:
    <<: *service
    command:
      - sh
      - -c
      - exec tcsweep run "sweeps/$$SWEEP.toml" --scheduler "tcp://$$SCHEDULER_HOST:$$SCHEDULER_PORT"
    depends_on: [scheduler, worker]
    working_dir: /project
    volumes:
      # Compose would create a missing folder, for root alone.
      - { type: bind, source: ./sweeps, target: /project/sweeps, read_only: true, bind: { create_host_path: false } }
      - { type: bind, source: ./results, target: /project/results, bind: { create_host_path: false } }
