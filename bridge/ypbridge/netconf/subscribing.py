"""The operations on subscriptions, carried by NETCONF (RFC 8640)."""

from collections.abc import Awaitable, Callable, Iterable

from ypbridge.model.data.tree import Tree
from ypbridge.netconf.messages import OK, element
from ypbridge.netconf.request import Request
from ypbridge.netconf.session import Handler, Session
from ypbridge.push.classic.policy import SN, YP
from ypbridge.push.classic.rpcs import ClassicRpcs
from ypbridge.push.config import TELEMETRY
from ypbridge.push.dynamic import LiteRpcs, Registry, Subscriber


def subscription_handlers(registry: Registry) -> dict[str, Handler]:
    async def reset(session: Session, request: Request) -> Iterable[bytes]:
        registry.publisher.reset(request.operation, name := request.keys[-1][0])
        session.entry.changed(f"{request.operation.lineage[-2].name} {name!r}")
        return OK

    lite, classic = LiteRpcs(registry), ClassicRpcs(registry)
    return {
        "/ietf-yp-lite:establish-subscription": _handler(lite.establish),
        "/ietf-yp-lite:delete-subscription": _handler(lite.delete),
        "/ietf-yp-lite:kill-subscription": _handler(lite.kill),
        f"/{SN}:establish-subscription": _handler(classic.establish),
        f"/{SN}:modify-subscription": _handler(classic.modify),
        f"/{SN}:delete-subscription": _handler(classic.delete, in_turn=True),
        f"/{SN}:kill-subscription": _handler(classic.kill),
        f"/{YP}:resync-subscription": _handler(classic.resync),
        f"/{TELEMETRY}/subscriptions/subscription/reset": Handler(reset),
        f"/{TELEMETRY}/receivers/receiver/reset": Handler(reset),
    }


def _handler(rpc: Callable[[Subscriber, Tree], Awaitable[Tree]], in_turn: bool = False) -> Handler:
    async def run(session: Session, request: Request) -> Iterable[bytes]:
        session.outbox.hold()
        output = await rpc(session.subscriber, request.arguments)
        named = request.arguments | output
        subject = ", ".join(f"{key} {named[key]!r}" for key in ("id", "name") if key in named)
        is_kill = request.operation.name == "kill-subscription"
        (session.entry.changed if is_kill else session.entry.granted)(subject)
        namespace = request.schema.modules[request.operation.module].namespace
        return [element("id", b"%d" % output["id"], namespace)] if output else OK

    return Handler(run, in_turn)
