# Build from the repository's root: docker build -f deploy/Dockerfile .
FROM python:3.11-slim

# The bundled pg_dump cannot use TLS. Give the database server's major version.
ARG POSTGRES_VERSION=18
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates postgresql-common \
    && /usr/share/postgresql-common/pgdg/apt.postgresql.org.sh -y \
    && apt-get install --yes --no-install-recommends "postgresql-client-${POSTGRES_VERSION}" \
    && rm -r /var/lib/apt/lists/*

COPY . /source
# requirements.txt also pins the development tools, so it only constrains what is installed.
RUN pip install --no-cache-dir --constraint /source/requirements.txt /source \
    && rm -r /source \
    && useradd --system --create-home --home-dir /data qoima

USER qoima
WORKDIR /data
ENV QOIMA_HOME=/data
CMD ["gunicorn", "--config", "python:config.gunicorn", "--bind", "0.0.0.0:8000"]
