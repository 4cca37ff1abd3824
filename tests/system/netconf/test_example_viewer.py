"""The users of examples/access.json."""

import contextlib

from support.netconf import Router, text
from support.paths import ROOT


def test_the_viewer_neither_locks_nor_saves_and_the_operator_does(tmp_path):
    with contextlib.closing(Router(tmp_path)) as router:
        example = (ROOT / "examples" / "access.json").read_text()
        assert "not reloaded" not in router.agent.reload(example)
        viewer, operator = router.connect("viewer"), router.connect("operator")
        for refusal in (
            viewer.refusal(viewer.manager.lock, "running"),
            viewer.refusal(viewer.manager.copy_config, "running", "startup"),
        ):
            assert text(refusal, "error-tag") == "access-denied"
        operator.manager.lock("running")
        operator.manager.copy_config("running", "startup")
        assert "not reloaded" not in router.agent.reload(example)
