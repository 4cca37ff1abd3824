"""An agent with gNMI and NETCONF open, no access rules, and the users of `support.netconf`."""

import contextlib

from support import gnmi, netns
from support.agent import Agent
from support.netconf import PASSWORD, USERS, RawClient
from ypbridge.auth.state import StateDir
from ypbridge.auth.users import Users


class BothFronts:
    def __init__(self, folder):
        self.gnmi_port, self.netconf_port = netns.free_port(), netns.free_port()
        state = StateDir(folder / "state")
        state.open()
        for user in USERS:
            Users(state).add(user, PASSWORD)
        ports = f"--gnmi=127.0.0.1:{self.gnmi_port}", f"--netconf=127.0.0.1:{self.netconf_port}"
        self.agent = Agent(folder, *ports, config={})
        self.certificate = folder / "state" / "tls-cert.pem"
        #: Closed after each test.
        self.clients = contextlib.ExitStack()

    def gnmi(self, user, password=PASSWORD):
        client = gnmi.Client(self.gnmi_port, self.certificate.read_bytes(), (user, password))
        return self.clients.enter_context(client)

    def netconf(self, user):
        return self.clients.enter_context(contextlib.closing(RawClient(self.netconf_port, user)))
