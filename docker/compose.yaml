# Each service listens on its own name in the compose network. See docs/campaigns.md.
x-cosim: &cosim
  build: {context: .., dockerfile: docker/Dockerfile}
  init: true
  restart: unless-stopped

x-token: &token
  COSIM_TOKEN: ${COSIM_TOKEN:?set COSIM_TOKEN to a long secret}

services:
  scheduler:
    <<: *cosim
    command: dask scheduler --host scheduler --port 8786 --no-dashboard --dashboard-address 127.0.0.1:0
    # Whoever reaches this port can run code on the workers.
    ports: ["127.0.0.1:8786:8786"]

  worker-1:
    <<: *cosim
    command: dask worker tcp://scheduler:8786 --host worker-1 --nthreads 1 --no-nanny --no-dashboard --dashboard-address 127.0.0.1:0
    environment: *token
    depends_on: [scheduler]

  worker-2:
    <<: *cosim
    command: dask worker tcp://scheduler:8786 --host worker-2 --nthreads 1 --no-nanny --no-dashboard --dashboard-address 127.0.0.1:0
    environment: *token
    depends_on: [scheduler]

  controller:
    <<: *cosim
    command: cosim serve-controller simple --host controller --port 8750
    environment: *token
    ports: ["127.0.0.1:8750:8750"]
