"""Runs the `qoima` command as `python -m config`."""

from hosting.cli import main

main()
