# Copy example.env to .env, fill it in, and run: docker compose up --build --detach
name: qoima

x-qoima: &qoima
  build: {context: .., dockerfile: deploy/Dockerfile}
  env_file: .env
  environment:
    DATABASE_URL: postgresql://qoima:${POSTGRES_PASSWORD:?set it in .env}@postgres/qoima
    REDIS_URL: redis://redis:6379/0
  volumes: ["files:/data"]
  restart: unless-stopped
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_started}

services:
  postgres:
    image: postgres:18
    # One copy of every service may open 60 connections, so this allows for four.
    command: >
      postgres -c shared_buffers=256MB -c work_mem=64MB -c wal_buffers=64MB
      -c max_wal_size=4GB -c jit=off -c max_connections=250
    environment:
      POSTGRES_USER: qoima
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD}
    volumes: ["database:/var/lib/postgresql"]
    shm_size: 1gb
    restart: unless-stopped
    healthcheck:
      test: pg_isready --host 127.0.0.1 --username qoima
      interval: 2s
      retries: 300

  redis:
    image: redis:7
    # It keeps nothing: what is due is always read from PostgreSQL.
    command: redis-server --save ""
    restart: unless-stopped

  migrate:
    <<: *qoima
    command: qoima migrate
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}

  web:
    <<: *qoima
    command: gunicorn --config python:config.gunicorn --bind 0.0.0.0:8000
    # For a proxy on this host that ends TLS and sets X-Forwarded-Proto.
    ports: ["127.0.0.1:8000:8000"]

  worker:
    <<: *qoima
    command: celery --app config.celery worker --without-mingle --without-gossip

  beat:
    <<: *qoima
    command: celery --app config.celery beat

  sftp:
    <<: *qoima
    command: qoima sftp --host 0.0.0.0 --port 2222
    ports: ["2222:2222"]

volumes:
  database:
  files:
