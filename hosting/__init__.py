"""Running Qoima on a machine: the command line, the services, the embedded servers and backups."""

__version__ = "0.3"
