"""A record, played through the swing equations."""
