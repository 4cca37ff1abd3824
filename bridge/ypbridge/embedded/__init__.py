"""The datastore for routers without sysrepo."""

from ypbridge.embedded.datastore import EmbeddedDatastore

__all__ = ["EmbeddedDatastore"]
