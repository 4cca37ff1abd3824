"""A daemon that mounts modules at `vrf-root`, and keeps them there until its input ends.

libyang takes the mounted library only together with `schema-mounts`, in one parsed document.
"""

import sys

import sysrepo

with sysrepo.SysrepoConnection() as connection, connection.start_session("operational") as session:
    for line in sys.stdin:
        with connection.get_ly_ctx() as context:
            tree = context.parse_data_mem(line, "json", parse_only=True)
            session.edit_batch_ly(tree)
            tree.free()
        session.apply_changes()
        print(flush=True)
