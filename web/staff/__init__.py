"""The admin site for the depository's staff."""
