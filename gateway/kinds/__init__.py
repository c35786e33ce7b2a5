"""Kinds of request that the channels need: file signatures, tokens and statements."""
