"""Kinds of request that span several apps: admission, closures, defaults and corrections."""
