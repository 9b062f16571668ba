"""Offers, auctions, prices and settlement. Knows no clock."""
