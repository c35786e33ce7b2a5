"""Reads CSV, Excel and HTML tables as users save them, and writes CSV and Excel exports."""
