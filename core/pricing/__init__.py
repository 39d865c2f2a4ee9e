"""Every target and policy, reduced to shares of a few rows that a ledger can add up."""

from core.pricing.rows import TOLERANCE, Price, Tariff, available, fits, usage
from core.pricing.rules import price, tariff

__all__ = ["TOLERANCE", "Price", "Tariff", "available", "fits", "price", "tariff", "usage"]
