"""What ISO 15022 and ISO 20022 share: inbound checks, and one description of each event."""
