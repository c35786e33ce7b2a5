"""Generators of synthetic markets, as folders for `replay`. One seed always gives one market."""
