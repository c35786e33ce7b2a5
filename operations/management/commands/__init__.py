"""The `audit` management command."""
