"""The SFTP channel: the server, and participants' inboxes and outboxes."""
