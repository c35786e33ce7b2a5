"""Django management commands of the depository app."""
