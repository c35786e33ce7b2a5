"""Template tags for the portal and the admin site."""
