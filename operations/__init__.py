"""Runs the depository's day: the timetable, the audit, forecasts, previews and monitoring."""
