"""Reaching Redis: where it is, connections to it, and a private server."""
