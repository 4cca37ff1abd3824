"""Self-change exclusion, the notification envelope and versioning. The lab runs these too."""

import pytest

from support.netconf import (
    FILTERS,
    NS,
    classic_request,
    edits,
    filter_xml,
    identity,
    lite_request,
    name_of,
    on_change,
    operation,
    periodic,
    pin,
    text,
    texts,
    versions,
)

EXCLUDE = "<ypf:excluded-self-change>enable</ypf:excluded-self-change>"
LITE_EXCLUDE = """<on-change><sync-on-start>false</sync-on-start>
<ext:excluded-self-change>enable</ext:excluded-self-change></on-change>"""
LITE_FILTERS = f"<datastore>ds:running</datastore><xpath>{FILTERS}</xpath>"


def envelope(enabled):
    return f"<env:enable-notification-envelope>{enabled}</env:enable-notification-envelope>"


def test_the_self_change_drafts_example_requests(router):
    """As in its figures 1 and 3, with their `xmlns` inside the tag and a module that exists."""
    client, same_user = router.connect(), router.connect()
    id = client.establish(f"""
        <establish-subscription xmlns="{NS["sn"]}" xmlns:yp="{NS["yp"]}" xmlns:ypf="{NS["ypf"]}">
          <yp:datastore xmlns:ds="{NS["ds"]}">
            ds:running
          </yp:datastore>
          <yp:datastore-xpath-filter xmlns:ex="{NS["cfg"]}">
            /ex:datastore-telemetry
          </yp:datastore-xpath-filter>
          <yp:on-change>{EXCLUDE}</yp:on-change>
        </establish-subscription>""")
    assert name_of(client.next()) == "push-update"
    client.edit(filter_xml("own"))
    same_user.edit(filter_xml("theirs"))
    assert texts(client.next(), "value/filter/name") == ["theirs"]
    client.rpc(f"""
        <modify-subscription xmlns="{NS["sn"]}" xmlns:yp="{NS["yp"]}" xmlns:ypf="{NS["ypf"]}">
          <id>{id}</id>
          <yp:on-change>{EXCLUDE.replace("enable", "disable")}</yp:on-change>
        </modify-subscription>""")
    assert name_of(client.next()) == "subscription-modified"
    client.edit(filter_xml("told"))
    assert texts(client.next(), "value/filter/name") == ["told"]
    client.modify(id, f"<yp:on-change>{EXCLUDE}</yp:on-change>")
    client.edit(filter_xml("own again"))
    assert name_of(client.next()) == "subscription-modified" and client.is_silent()


def test_the_author_decides_what_is_excluded_even_within_one_dampening_period(router):
    client = router.connect()
    trigger = on_change(f"<yp:dampening-period>200</yp:dampening-period>{EXCLUDE}")
    client.establish(classic_request(trigger, FILTERS, "running"))
    router.edit(filter_xml("opens the period"))
    client.next()
    for number in range(3):
        client.edit(filter_xml(f"own{number}"))
        router.edit(filter_xml(f"theirs{number}"))
    targets = []
    while len(targets) < 3:
        targets += [target.rpartition("=")[2] for _, target in edits(client.next())]
    assert targets == ["theirs0", "theirs1", "theirs2"]


def test_lite_excludes_own_changes_too(router):
    client, same_user = router.connect(), router.connect()
    client.establish(lite_request("quiet", LITE_EXCLUDE, LITE_FILTERS))
    same_user.establish(lite_request("told", target=LITE_FILTERS))
    client.edit(filter_xml("own"))
    same_user.edit(filter_xml("theirs"))
    assert texts(client.until("update"), "filter/name") == ["theirs"]
    assert texts(same_user.until("update"), "filter/name") == ["own"]


def test_the_envelope_is_switched_for_each_subscription(router):
    client = router.connect()
    wrapped, plain = f"{{{NS['env']}}}notification-envelope", "notification"
    first = client.establish(classic_request(periodic(100_000) + envelope("true")))
    assert text(client.next(), "id") == first
    root = client.received[-1]
    assert root.tag == wrapped
    assert list(map(name_of, root)) == [
        "event-time",
        "some-other-metadata",
        "notification-contents",
    ]
    second = client.establish(classic_request(periodic(100_000)))
    client.next()
    assert (
        client.received[-1].tag == "{urn:ietf:params:xml:ns:netconf:notification:1.0}notification"
    )
    for id, content, header in (
        (first, periodic(200_000), "notification-envelope"),
        (first, envelope("false"), plain),
        (second, envelope("true"), "notification-envelope"),
    ):
        client.modify(id, content)
        assert text(client.until("subscription-modified"), "id") == id
        assert name_of(client.received[-1]) == header


def test_the_versioning_drafts_example_request(router):
    """As in its first figure, with the list's real name and a module that exists."""
    client = router.connect()
    request = f"""
        <establish-subscription xmlns="{NS["sn"]}" xmlns:yp="{NS["yp"]}" xmlns:ypr="{NS["ypr"]}">
          <yp:datastore xmlns:ds="{NS["ds"]}">
            ds:operational
          </yp:datastore>
          <yp:datastore-xpath-filter xmlns:ex="{NS["if"]}">
            /ex:interfaces
          </yp:datastore-xpath-filter>
          {pin("ypr", "ietf-interfaces", revision="2018-02-20")}
          {periodic(500)}
        </establish-subscription>"""
    error = client.refusal(request.replace("2018-02-20", "2023-09-17"))
    assert identity(error) == "ietf-yang-push-revision:revision-unsupported"
    id = client.establish(request)
    assert text(router.get("/sn:subscriptions"), "module-version-config/revision") == "2018-02-20"
    error = client.refusal(client.modify, id, pin("ypr", "ietf-interfaces", version="2.0.0"))
    assert identity(error) == "ietf-yang-push-revision:version-unsupported"
    client.modify(id, periodic(600))
    modified = client.until("subscription-modified")
    assert versions(modified)["ietf-interfaces"] == ("2018-02-20",)
    content_id = text(client.get("/lib:yang-library/lib:content-id"), "content-id")
    assert text(modified, "yang-library-content-id") == content_id


@pytest.mark.parametrize("dialect", ["classic", "lite"])
def test_the_three_errors_of_versioning(router, dialect):
    client = router.connect()
    for name, leaves, reason in (
        ("ietf-interfaces", {"revision": "2014-05-08"}, "revision-unsupported"),
        ("absent", {"revision": "2018-02-20"}, "revision-unsupported"),
        ("ietf-interfaces", {"version": "1.0.0"}, "version-unsupported"),
        (
            "ietf-interfaces",
            {"revision": "2018-02-20", "version": "1.0.0"},
            "incompatible-revision-and-version",
        ),
    ):
        if dialect == "lite":
            module, request = (
                "ypbridge-lite-extensions",
                lite_request(more=pin("ext", name, **leaves)),
            )
        else:
            module = "ietf-yang-push-revision"
            request = classic_request(periodic(100) + pin("ypr", name, **leaves))
        error = client.refusal(request)
        assert identity(error) == f"{module}:{reason}"
        assert (text(error, "error-type"), text(error, "error-tag")) == (
            "application",
            "invalid-value",
        )


def test_a_pinned_lite_subscription_is_told_the_versions(router):
    client = router.connect()
    client.establish(lite_request(more=pin("ext", "ietf-interfaces", revision="2018-02-20")))
    started = client.next()
    assert versions(started)["ietf-interfaces"] == ("2018-02-20",)
    content_id = text(client.get("/lib:yang-library/lib:content-id"), "content-id")
    assert text(started, "yang-library-content-id") == content_id


def test_the_undoing_of_an_own_edit_is_reported_through_a_filter_that_counts_entries(router):
    client, other = router.connect(), router.raw()
    xpath = f"{FILTERS}/cfg:filter[count(../cfg:filter) > 0]"
    client.establish(classic_request(on_change(EXCLUDE), xpath, "running"))
    undo = f"<nc:config>{filter_xml('own', operation='delete')}</nc:config>"
    undo = operation("nc:edit-config", f"<nc:target><nc:running/></nc:target>{undo}")
    client.edit(filter_xml("own"))
    assert name_of(other.ask(undo)[0]) == "ok"
    ((kind, target),) = edits(client.next())
    assert (kind, target.rpartition("/")[2]) == ("delete", "filter=own")
