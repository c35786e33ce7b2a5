"""Inbound message handling that ISO 15022 and ISO 20022 share."""
