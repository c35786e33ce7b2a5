"""The machine channels: REST API, SFTP, file uploads, SWIFT messages and bank files."""
