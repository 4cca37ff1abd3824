"""The chassis and its sensors."""
