"""Running Qoima on a machine: the command, the launcher, the embedded PostgreSQL, backups."""
