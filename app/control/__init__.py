"""The use cases, between the routes and the ledger."""
