"""From the bytes of one message to its values."""
