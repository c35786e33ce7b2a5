"""A parser and writer for SWIFT FIN (MT) messages. This package imports no Django."""
