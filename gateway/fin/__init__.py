"""SWIFT's FIN syntax and our layouts of its messages. It imports no Django."""
