"""Replays market days from a folder of files on a simulated clock, and builds the demo."""
