"""Views that only the staff's admin site has."""
