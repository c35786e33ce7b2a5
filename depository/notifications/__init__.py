"""Notices to participants and staff: the inbox, e-mail, digests and delivery retries."""
