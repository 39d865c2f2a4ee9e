"""The mathematics of Tailgate: no I/O, no web framework, no Redis. Not a public Python API."""
