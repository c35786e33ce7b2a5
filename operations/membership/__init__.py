"""Changes to a participant's membership: default, and moving its accounts to another."""
