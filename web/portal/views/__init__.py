"""Views that only the portal has."""
