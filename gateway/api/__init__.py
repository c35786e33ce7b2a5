"""The REST API for participants and the exchange, built on Django REST Framework."""
