"""Health checks, metrics, infrastructure alarms and database maintenance."""
