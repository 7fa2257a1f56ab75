"""Weighted failure rows out of finished OpenTURNS algorithms."""
