"""Shared foundations: the write path, calendar, money, request fields and refusals."""
