"""The kinds of request by which staff enter corporate actions."""
