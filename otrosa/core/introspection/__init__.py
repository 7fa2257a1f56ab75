"""What OpenTURNS hides behind its interfaces, as read from its saved form and its repr."""
