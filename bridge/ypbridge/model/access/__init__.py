"""NACM (RFC 8341): who may read, write and run what."""
