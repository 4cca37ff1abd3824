"""An agent with its NETCONF port open, ncclient as its client, and a raw client beside it."""

import contextlib
import itertools
import queue
import re
import socket
from xml.sax.saxutils import escape

import paramiko
from lxml import etree
from ncclient import manager
from ncclient.operations import RPCError
from ncclient.transport import SessionListener

from support import netns
from support.agent import TIMEOUT, Agent
from ypbridge.auth.state import StateDir
from ypbridge.auth.users import Users

PASSWORD = "correct horse"
USERS = ("root", "operator", "viewer")
_IETF = "urn:ietf:params:xml:ns:yang:ietf-"
NS = {
    "nc": "urn:ietf:params:xml:ns:netconf:base:1.0",
    "if": f"{_IETF}interfaces",
    "ds": f"{_IETF}datastores",
    "nacm": f"{_IETF}netconf-acm",
    "ncm": f"{_IETF}netconf-monitoring",
    "ncds": f"{_IETF}netconf-nmda",
    "lib": f"{_IETF}yang-library",
    "sysc": f"{_IETF}system-capabilities",
    "ypl": f"{_IETF}yp-lite",
    "cfg": f"{_IETF}yp-lite-config",
    "sn": f"{_IETF}subscribed-notifications",
    "yp": f"{_IETF}yang-push",
    "ypf": f"{_IETF}yang-push-noti-filter",
    "ypr": f"{_IETF}yang-push-revision",
    "env": "urn:ietf:params:xml:ns:netconf:notification:2.0",
    "ext": "urn:ypbridge:yang:ypbridge-lite-extensions",
    "tr": "urn:ypbridge:yang:ypbridge-transport",
}
XMLNS = " ".join(f'xmlns:{prefix}="{uri}"' for prefix, uri in NS.items())
LINKS = "/if:interfaces/if:interface"
FILTERS = "/cfg:datastore-telemetry/cfg:filters"
ON_CHANGE = "<on-change><sync-on-start>false</sync-on-start></on-change>"
_OPERATORS = """<nacm xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm" nc:operation="replace">
<groups><group><name>operators</name><user-name>operator</user-name></group>
<group><name>viewers</name><user-name>viewer</user-name></group></groups>
<rule-list><name>operators</name><group>operators</group>
<rule><name>all</name><action>permit</action></rule></rule-list></nacm>"""


def name_of(element):
    return etree.QName(element).localname


def texts(element, path):
    """The text of each element at a path of local names, anywhere below."""
    steps = "/".join(f"{{*}}{name}" for name in path.split("/"))
    return [found.text for found in element.iterfind(f".//{steps}")]


def text(element, path):
    (found,) = texts(element, path)
    return found


def identity(element, path="reason"):
    """An identity as `module:name`, resolved through the XML's own declarations."""
    leaf = element.find(f".//{{*}}{path}")
    prefix, _, name = leaf.text.rpartition(":")
    return f"{leaf.nsmap[prefix or None].rpartition(':')[2]}:{name}"


def edits(notification):
    """The operation and the target of each edit of a `push-change-update`."""
    found = notification.findall(".//{*}yang-patch/{*}edit")
    return [(edit.findtext("{*}operation"), edit.findtext("{*}target")) for edit in found]


def telemetry_xml(content):
    return f'<datastore-telemetry xmlns="{NS["cfg"]}">{content}</datastore-telemetry>'


def filter_xml(name, path="/ietf-interfaces:interfaces", operation="merge"):
    """A named filter: configuration that both datastores can hold, and that does nothing."""
    entry = f'<filter nc:operation="{operation}"><name>{name}</name><path>{path}</path></filter>'
    return telemetry_xml(f"<filters>{entry}</filters>")


def viewer_rule(content):
    rule = f"<name>viewers</name><group>viewers</group><rule><name>r</name>{content}</rule>"
    return f'<nacm xmlns="{NS["nacm"]}"><rule-list>{rule}</rule-list></nacm>'


def lite_request(name="links", trigger=ON_CHANGE, target=None, more="", encoding="xml"):
    target = target or "<path>/ietf-interfaces:interfaces/interface</path>"
    return (
        f'<establish-subscription xmlns="{NS["ypl"]}" {XMLNS}><name>{name}</name>'
        f"<target>{target}</target><update-trigger>{trigger}</update-trigger>"
        f"<encoding>{encoding}</encoding>{more}</establish-subscription>"
    ).replace(f'xmlns:ypl="{NS["ypl"]}"', "")


def on_change(more="", sync=False):
    leaf = f"<yp:sync-on-start>{str(sync).lower()}</yp:sync-on-start>"
    return f"<yp:on-change>{leaf}{more}</yp:on-change>"


def periodic(period):
    return f"<yp:periodic><yp:period>{period}</yp:period></yp:periodic>"


def classic_request(trigger, xpath=LINKS, datastore="operational"):
    content = f"<yp:datastore>ds:{datastore}</yp:datastore>{trigger}"
    if xpath is not None:
        content += f"<yp:datastore-xpath-filter>{escape(xpath)}</yp:datastore-xpath-filter>"
    return operation("sn:establish-subscription", content)


def configured_xml(port, name="links"):
    return telemetry_xml(
        f"""<receivers><receiver><name>noc</name><encoding>ypl:json</encoding>
        <tr:udp-notif-receiver><tr:remote-address>127.0.0.1</tr:remote-address>
        <tr:remote-port>{port}</tr:remote-port></tr:udp-notif-receiver></receiver></receivers>
        <subscriptions><subscription><name>{name}</name>
        <target><path>/ietf-interfaces:interfaces</path></target>
        <update-trigger>{ON_CHANGE}</update-trigger>
        <receivers><name>noc</name></receivers></subscription></subscriptions>"""
    )


def pin(prefix, name, **leaves):
    content = "".join(
        f"<{prefix}:{leaf}>{value}</{prefix}:{leaf}>"
        for leaf, value in {"name": name, **leaves}.items()
    )
    return f"<{prefix}:module-version-config>{content}</{prefix}:module-version-config>"


def versions(notification):
    return {
        text(entry, "name"): (text(entry, "revision"), *texts(entry, "version"))
        for entry in notification.iterfind("{*}module-version")
    }


def operation(name, content=""):
    return f"<{name} {XMLNS}>{content}</{name}>"


class Client(SessionListener):
    """ncclient, with every message that is not a reply kept in order."""

    def __init__(self, port, user, **login):
        self.manager = manager.connect(
            host="127.0.0.1",
            port=port,
            username=user,
            hostkey_verify=False,
            allow_agent=False,
            look_for_keys=False,
            timeout=TIMEOUT,
            **(login or {"password": PASSWORD}),
        )
        #: The name of each message's root element, in the order of arrival.
        self.arrivals = []
        #: The root of each notification that `next` has returned.
        self.received = []
        self._notifications = queue.Queue()
        self.manager._session.add_listener(self)

    def callback(self, root, raw):
        self.arrivals.append(etree.QName(root[0]).localname)
        if not root[0].endswith("}rpc-reply"):
            self._notifications.put(etree.fromstring(raw.encode()))

    def errback(self, error):
        pass

    def rpc(self, xml):
        return etree.fromstring(self.manager.dispatch(etree.fromstring(xml)).xml.encode())

    def refusal(self, call, *arguments):
        """The <rpc-error> that a request, or a call of a method, is answered with."""
        try:
            self.rpc(call) if isinstance(call, str) else call(*arguments)
        except RPCError as error:
            return error.xml
        raise AssertionError("it was not refused")

    def establish(self, xml):
        return text(self.rpc(xml), "id")

    def modify(self, id, content):
        return self.rpc(operation("sn:modify-subscription", f"<sn:id>{id}</sn:id>{content}"))

    def edit(self, content):
        self.manager.edit_config(f"<nc:config {XMLNS}>{content}</nc:config>", target="running")

    def get(self, xpath):
        return self.manager.get(("xpath", (NS, xpath))).data_ele

    def next(self):
        """The next notification, without its header."""
        root = self._notifications.get(timeout=TIMEOUT)
        self.received.append(root)
        return root[-1] if name_of(root) == "notification" else root[-1][0]

    def until(self, wanted):
        """The first notification with this name, or for which this function is true."""
        for _ in range(1000):
            found = self.next()
            if name_of(found) == wanted if isinstance(wanted, str) else wanted(found):
                return found
        raise AssertionError(f"{wanted} did not come")

    def is_silent(self):
        """Whether nothing is unread after two more round trips."""
        for _ in range(2):
            self.get("/ncm:netconf-state/ncm:statistics")
        return self._notifications.empty()

    def close(self):
        self.manager._session.close()


class RawClient:
    """An SSH channel that is sent whatever bytes a test likes, and read only when it asks."""

    def __init__(self, port, user="operator", base="1.1", window=None, receive_buffer=None):
        sock = socket.socket()
        if receive_buffer:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
        sock.connect(("127.0.0.1", port))
        self.transport = paramiko.Transport(sock)
        self.transport.connect(username=user, password=PASSWORD)
        self.channel = self.transport.open_session(window_size=window)
        self.channel.settimeout(TIMEOUT)
        self.channel.invoke_subsystem("netconf")
        self._buffer = b""
        self._ids = itertools.count(1)
        self.chunked = False
        self.hello = self.read()
        if base is not None:
            offered = f"<capability>urn:ietf:params:netconf:base:{base}</capability>"
            self.send(f'<hello xmlns="{NS["nc"]}"><capabilities>{offered}</capabilities></hello>')
            self.chunked = base == "1.1"

    def send(self, message):
        data = message.encode() if isinstance(message, str) else message
        self.write(b"\n#%d\n%b\n##\n" % (len(data), data) if self.chunked else data + b"]]>]]>")

    def write(self, data):
        with contextlib.suppress(OSError, EOFError):  # The agent may hang up halfway.
            self.channel.sendall(data)

    def request(self, content):
        self.send(f'<rpc message-id="{next(self._ids)}" xmlns="{NS["nc"]}">{content}</rpc>')

    def ask(self, content):
        self.request(content)
        return self.read()

    def read(self):
        """The next message, or None if the channel has ended."""
        end = b"\n##\n" if self.chunked else b"]]>]]>"
        while end not in self._buffer:
            if not (more := self.channel.recv(1 << 20)):
                return None
            self._buffer += more
        framed, _, self._buffer = self._buffer.partition(end)
        chunks, position = [] if self.chunked else [framed], 0
        while self.chunked and position < len(framed):
            header = re.compile(rb"\n#([1-9]\d*)\n").match(framed, position)
            position = header.end() + int(header[1])
            chunks.append(framed[header.end() : position])
        return etree.fromstring(b"".join(chunks))

    def close(self):
        self.transport.close()


class Router:
    """One agent for many tests. With a sysrepo `repository` it uses that, and else a file."""

    def __init__(self, folder, repository=None):
        self.folder = folder
        self.repository = repository
        self.port = netns.free_port()
        state = StateDir(folder / "state")
        state.open()
        for user in USERS:
            Users(state).add(user, PASSWORD)
        self._clients = []
        flags = "--netconf", f"127.0.0.1:{self.port}"
        if repository is None:
            self.agent = Agent(folder, *flags, config={})
        else:
            self.agent = Agent(folder, *flags, "--sysrepo", env=repository.env)
        try:
            self._root = RawClient(self.port, "root")
            self.reset()
        except BaseException:
            self.agent.stop()
            raise

    def connect(self, user="operator", **login):
        self._clients.append(Client(self.port, user, **login))
        return self._clients[-1]

    def raw(self, *arguments, **options):
        self._clients.append(RawClient(self.port, *arguments, **options))
        return self._clients[-1]

    def ask(self, content):
        """Asks as NACM's recovery user, on a session that no test disturbs."""
        return self._root.ask(content)

    def get(self, xpath):
        return self.ask(operation("nc:get", f'<nc:filter type="xpath" select="{xpath}"/>'))

    def edit(self, content):
        target = "<nc:target><nc:running/></nc:target>"
        reply = self.ask(operation("nc:edit-config", f"{target}<nc:config>{content}</nc:config>"))
        assert name_of(reply[0]) == "ok", etree.tostring(reply)

    def reset(self):
        """Ends the test's sessions, and leaves only the rule that `operator` may do all."""
        while self._clients:
            self._clients.pop().close()
        for id in texts(self.get("/ncm:netconf-state/ncm:sessions"), "session-id"):
            self.ask(f"<kill-session><session-id>{id}</session-id></kill-session>")
        tops = ["cfg:datastore-telemetry", "if:interfaces"]
        tops += ["sn:filters"] * (self.repository is None)
        self.edit(_OPERATORS + "".join(f'<{top} nc:operation="remove"/>' for top in tops))
        netns.delete_links()

    def close(self):
        for client in (*self._clients, self._root):
            client.close()
        self.agent.stop()
