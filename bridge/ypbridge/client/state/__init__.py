"""What a stream of messages says about a router's data."""
