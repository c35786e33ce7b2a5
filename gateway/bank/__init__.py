"""The settlement bank's file formats: statements in, payment orders out."""
