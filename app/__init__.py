"""The Tailgate service. Its public surface is HTTP and the command line, not these modules."""
