"""Gunicorn's configuration."""

from hosting import databases

wsgi_app = "config.wsgi"
workers = 2
# At most half of them wait for the writer's lock (web/common/middleware/lock_wait.py).
# Each may hold a connection, so PostgreSQL's max_connections must grow with them.
threads = 16
timeout = 120
graceful_timeout = 5
preload_app = True
control_socket_disable = True


def on_starting(_server: object) -> None:
    databases.exit_unless_ready()
