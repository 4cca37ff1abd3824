"""sysrepo as the agent's datastore, as one more source, and as a user of the agent's data."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ypbridge_sysrepo.datastore import SysrepoDatastore

__all__ = ["SysrepoDatastore"]


def __getattr__(name: str) -> Any:
    """On demand, because the relay's process must not pay for the engine and the schema."""
    if name not in __all__:
        raise AttributeError(name)
    from ypbridge_sysrepo.datastore import SysrepoDatastore

    return SysrepoDatastore
