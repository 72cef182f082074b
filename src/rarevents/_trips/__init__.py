"""Ratings, relays and cascades."""
