"""The request framework: declaring kinds, submission, actions, four eyes and file import."""
