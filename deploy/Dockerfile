# Build from the repository's root: docker build -f deploy/Dockerfile .
FROM python:3.11-slim

# Give the database server's major version. Backups need its pg_dump. Its server verifies them
# when Qoima may not create a database, or the standby is down.
ARG POSTGRES_VERSION=18
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates postgresql-common \
    && /usr/share/postgresql-common/pgdg/apt.postgresql.org.sh -y \
    && echo 'create_main_cluster = false' >>/etc/postgresql-common/createcluster.conf \
    && apt-get install --yes --no-install-recommends "postgresql-${POSTGRES_VERSION}" \
    && rm -r /var/lib/apt/lists/*

COPY . /source
RUN pip install --no-cache-dir --constraint /source/requirements.txt /source \
    && rm -r /source \
    && useradd --system --create-home --home-dir /data qoima

USER qoima
WORKDIR /data
ENV QOIMA_HOME=/data
CMD ["gunicorn", "--config", "python:config.gunicorn", "--bind", "0.0.0.0:8000"]
