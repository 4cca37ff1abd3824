"""The ways out: lines, a live table and Kafka."""
