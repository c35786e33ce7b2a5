"""Django middleware for request bodies, sessions, security headers and lock waits."""
