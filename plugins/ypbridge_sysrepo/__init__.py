"""sysrepo as the agent's datastore, as one more source, and as a user of the agent's data."""

from ypbridge_sysrepo.datastore import SysrepoDatastore

__all__ = ["SysrepoDatastore"]
