"""The ways out: lines, a live table, Kafka and Prometheus."""
