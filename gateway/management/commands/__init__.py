"""Commands that serve SFTP, inspect files and finish a recovery."""
