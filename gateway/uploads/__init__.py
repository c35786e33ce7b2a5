"""Processes uploaded files: preview, signature, import and results."""
