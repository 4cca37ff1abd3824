"""sysrepo's and libyang's own answers, from their C interfaces. It uses nothing of ours.

As a program it reads the name of a function and its arguments as JSON, and prints the result.
"""

import ctypes
import json
import sys
from ctypes import POINTER, byref, c_char_p, c_void_p

RUNNING, JSON, SIBLINGS, LAST, PARSE_ONLY, UNAUTHORIZED = 1, 2, 1, 3, 0x010000, 11
OPERATIONAL, XML, STRICT, NO_DEFAULTS = 3, 1, 0x020000, 0x10


def ask(repository, function, *arguments):
    done = repository.run(sys.executable, "-P", __file__, stdin=json.dumps([function, *arguments]))
    return json.loads(done.stdout)


class Session:
    def __init__(self):
        # libyang's functions are found through the library that links to it.
        self.c = ctypes.CDLL("libsysrepo.so.8")
        self.c.sr_acquire_context.restype = c_void_p
        connection, self.session = c_void_p(), c_void_p()
        assert self.c.sr_connect(0, byref(connection)) == 0
        assert self.c.sr_session_start(connection, RUNNING, byref(self.session)) == 0
        self.context = c_void_p(self.c.sr_acquire_context(connection))

    def enforce_rules(self):
        assert self.c.sr_nacm_init(self.session, 0, byref(c_void_p())) == 0

    def become(self, user):
        assert self.c.sr_nacm_set_user(self.session, user and user.encode()) == 0

    def replace(self, module, document):
        tree, text = c_void_p(), json.dumps(document).encode()
        assert self.c.lyd_parse_data_mem(self.context, text, JSON, PARSE_ONLY, 0, byref(tree)) == 0
        assert self.c.sr_replace_config(self.session, module.encode(), tree, 30000) == 0

    def edit(self, steps):
        for verb, path, value in steps:
            item = self.session, path.encode()
            if verb == "set":
                assert self.c.sr_set_item_str(*item, value and value.encode(), None, 0) == 0
            elif verb == "delete":
                assert self.c.sr_delete_item(*item, 0) == 0
            else:
                assert self.c.sr_move_item(*item, LAST, None, None, None, 0) == 0
        status = self.c.sr_apply_changes(self.session, 30000)
        self.c.sr_discard_changes(self.session)
        return self._permitted(status)

    def get(self, xpath):
        data, text = POINTER(c_void_p)(), c_char_p()
        assert self.c.sr_get_data(self.session, xpath.encode(), 0, 0, 0, byref(data)) == 0, xpath
        if not data:
            return {}
        assert self.c.lyd_print_mem(byref(text), c_void_p(data[1]), JSON, SIBLINGS) == 0
        self.c.sr_release_data(data)
        # libyang leaves out an identity's module where RFC 7951 lets it.
        return json.loads((text.value or b"{}").replace(b'"kind": "', b'"kind": "shop:'))

    def read(self, datastore, xpath):
        """As JSON, without the leaves that have their default value."""
        data = POINTER(c_void_p)()
        assert self.c.sr_session_switch_ds(self.session, datastore) == 0
        assert self.c.sr_get_data(self.session, xpath.encode(), 0, 30000, 0, byref(data)) == 0
        return self._printed(c_void_p(data[1])) if data else {}

    def reread(self, text):
        """A document in XML or JSON, as `read` would give it."""
        tree, form = c_void_p(), JSON if text.startswith("{") else XML
        parsing = self.context, text.encode(), form, PARSE_ONLY | STRICT, 0, byref(tree)
        assert self.c.lyd_parse_data_mem(*parsing) == 0, text
        return self._printed(tree)

    def _printed(self, tree):
        text = c_char_p()
        assert self.c.lyd_print_mem(byref(text), tree, JSON, SIBLINGS | NO_DEFAULTS) == 0
        return json.loads(text.value or b"{}")

    def may(self, path):
        tree = c_void_p()
        assert self.c.lyd_new_path(None, self.context, path.encode(), None, 0, byref(tree)) == 0
        return self._permitted(self.c.sr_nacm_check_operation(self.session, tree))

    def _permitted(self, status):
        assert status in (0, UNAUTHORIZED), status
        return status == 0


def selections(data, xpaths):
    session = Session()
    session.replace("shop", data)
    return [session.get(xpath) for xpath in xpaths]


def decisions(data, cases):
    session = Session()
    session.replace("shop", data)
    session.enforce_rules()
    answers = []
    for case in cases:
        session.become(None)
        # sysrepo's copy of a rule goes wrong when one edit changes the rule's type.
        session.replace("ietf-netconf-acm", {})
        session.replace("ietf-netconf-acm", case["rules"])
        session.become(case["user"])
        answer = {
            "reads": [session.get(xpath) for xpath in case["reads"]],
            "operations": [session.may(path) for path in case["operations"]],
            "writes": [],
        }
        for steps in case["edits"]:
            answer["writes"].append(session.edit(steps))
            if answer["writes"][-1]:
                session.become(None)
                session.replace("shop", data)
                session.become(case["user"])
        answers.append(answer)
    return answers


def readable(users, xpath):
    session = Session()
    session.enforce_rules()
    answers = {}
    for user in users:
        session.become(user)
        answers[user] = {
            "running": session.read(RUNNING, xpath),
            "operational": session.read(OPERATIONAL, xpath),
        }
    return answers


def reread(texts):
    session = Session()
    return [session.reread(text) for text in texts]


if __name__ == "__main__":
    name, *given = json.load(sys.stdin)
    functions = {each.__name__: each for each in (selections, decisions, readable, reread)}
    print(json.dumps(functions[name](*given)))
