"""Classic YANG-Push: subscriptions to datastores by RFC 8639 and RFC 8641."""
