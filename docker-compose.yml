# A master, two workers and a job that runs the demo into the volume `data`:
#   docker compose up --build --exit-code-from job
x-spark: &spark
  build: .
  user: spark
  volumes:
    - data:/data

x-worker: &worker
  <<: *spark
  command: [/opt/truend/cluster/worker.sh, /tmp/work]
  depends_on: [master]

services:
  master:
    <<: *spark
    command: [/opt/truend/cluster/master.sh]
    environment: {TRUEND_HOST: master, TRUEND_MASTER: "spark://master:7077"}
    ports:
      - "127.0.0.1:8080:8080"
    healthcheck:
      test: [CMD, bash, -c, ": > /dev/tcp/master/7077"]
      interval: 5s
      retries: 24

  worker-1:
    <<: *worker
    environment: {TRUEND_HOST: worker-1, TRUEND_MASTER: "spark://master:7077"}

  worker-2:
    <<: *worker
    environment: {TRUEND_HOST: worker-2, TRUEND_MASTER: "spark://master:7077"}

  job:
    <<: *spark
    command: [/opt/truend/cluster/demo.sh, /data]
    environment: {TRUEND_HOST: job, TRUEND_MASTER: "spark://master:7077"}
    depends_on:
      master: {condition: service_healthy}
      worker-1: {condition: service_started}
      worker-2: {condition: service_started}

volumes:
  data:
