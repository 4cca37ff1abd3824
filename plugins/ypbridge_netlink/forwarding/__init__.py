"""The `routes` and `fdb` sources: where the kernel sends packets and frames."""
