"""RFC 5277, RFC 6470, and RFC 8639 with YANG-Push."""

import subprocess
from datetime import UTC, datetime, timedelta

import pytest
from ncclient.operations import RPCError

from harness.daemon import BASE, HELLO, fields, rows
from harness.events import PUSH, SUBSCRIBED, Subscriber, listen
from harness.models import DIRECT, KEA4, leaves, nested, v4

EVENTS = "urn:ietf:params:xml:ns:yang:ietf-netconf-notifications"
CHANGES = f'<netconf-config-change xmlns="{EVENTS}"/>'


def moment(seconds):
    return (datetime.now(UTC) + timedelta(seconds=seconds)).isoformat()


def push(datastore, trigger, leaf="valid-lifetime"):
    source = (
        f'<datastore xmlns="{PUSH}" xmlns:ds="urn:ietf:params:xml:ns:yang:ietf-datastores">ds:{datastore}</datastore>'
    )
    selection = f'<datastore-xpath-filter xmlns="{PUSH}" xmlns:k="{KEA4}">/k:config/k:{leaf}</datastore-xpath-filter>'
    return source + selection + trigger.replace(">", f' xmlns="{PUSH}">', 1)


def test_sessions_changes_and_confirmed_commits_are_announced(daemon):
    events = listen(daemon)
    other = daemon.connect()
    assert events.next("netconf-session-start")["session-id"] == other.session_id
    other.edit_config(target="candidate", config=f"<config>{DIRECT[0]}</config>")
    other.commit(confirmed=True)
    change = events.element("netconf-config-change")
    assert fields(change.find("{*}changed-by")).items() >= {"username": "admin", "session-id": other.session_id}.items()
    assert events.next("netconf-confirmed-commit")["confirm-event"] == "start"
    events.session.kill_session(other.session_id)
    assert events.next("netconf-confirmed-commit")["confirm-event"] == "cancel"
    end = events.next("netconf-session-end")
    assert (end["termination-reason"], end["killed-by"]) == ("killed", events.session.session_id)


@pytest.mark.parametrize("selection", [("subtree", CHANGES), ("xpath", ({"n": EVENTS}, "/n:netconf-config-change"))])
def test_filter_passes_only_what_it_selects(daemon, selection):
    events = listen(daemon, filter=selection)
    daemon.edit(*DIRECT)
    events.next("netconf-config-change")
    assert events.passed == []
    with pytest.raises(RPCError):
        events.session.create_subscription()


def test_replay_gives_what_happened_before_a_restart_and_then_completes(daemon):
    start = moment(-1)
    daemon.edit(v4(leaves(valid_lifetime=701)))
    daemon.stop()
    events = listen(daemon.start(), filter=("subtree", CHANGES), start_time=start, stop_time=moment(2))
    while "valid-lifetime" not in "".join(events.element("netconf-config-change").itertext()):
        pass
    events.next("replayComplete")
    events.next("notificationComplete")
    events.session.create_subscription()
    [stream] = rows(daemon.get('<netconf xmlns="urn:ietf:params:xml:ns:netmod:notification"/>'), "stream")
    assert (stream["name"], stream["replaySupport"]) == ("NETCONF", "true")


def test_stream_subscription_is_established_listed_modified_and_deleted(daemon):
    events = Subscriber(daemon.connect())
    stored = nested("stream-filter", leaves(name="changes"), nested("stream-subtree-filter", CHANGES))
    daemon.edit(f'<filters xmlns="{SUBSCRIBED}">{stored}</filters>')
    number = events.establish(leaves(stream="NETCONF", stream_filter_name="changes"))
    daemon.edit(*DIRECT)
    events.next("netconf-config-change")
    [listed] = rows(daemon.get(f'<subscriptions xmlns="{SUBSCRIBED}"/>'), "subscription")
    assert (listed["id"], listed["stream"]) == (number, "NETCONF")

    starts = nested("stream-subtree-filter", f'<netconf-session-start xmlns="{EVENTS}"/>')
    events.call("modify-subscription", leaves(id=number) + starts)
    daemon.edit(v4(leaves(valid_lifetime=701)))
    daemon.connect()
    events.next("netconf-session-start")
    assert "netconf-config-change" not in events.passed

    with pytest.raises(RPCError) as refusal:
        daemon.rpc("delete-subscription", leaves(id=number), SUBSCRIBED)
    assert refusal.value.app_tag == "ietf-subscribed-notifications:no-such-subscription"
    events.call("delete-subscription", leaves(id=number))
    assert rows(daemon.get(f'<subscriptions xmlns="{SUBSCRIBED}"/>'), "subscription") == []


def test_periodic_push_repeats_until_it_is_killed(daemon):
    daemon.edit(*DIRECT)
    events = Subscriber(daemon.connect())
    number = events.establish(push("operational", nested("periodic", leaves(period=10))))
    assert [events.element("push-update").findtext(".//{*}valid-lifetime") for _ in range(2)] == ["600", "600"]
    daemon.rpc("kill-subscription", leaves(id=number), SUBSCRIBED)
    assert events.next("subscription-terminated")["id"] == number


def test_push_on_change_starts_with_the_content_and_follows_with_patches(daemon):
    daemon.edit(*DIRECT)
    events = Subscriber(daemon.connect())
    number = events.establish(push("running", nested("on-change", leaves(dampening_period=0))))
    assert events.element("push-update").findtext(".//{*}valid-lifetime") == "600"
    daemon.edit(v4(leaves(valid_lifetime=701, renew_timer=9)))
    patch = events.element("push-change-update")
    assert ([edit["operation"] for edit in rows(patch, "edit")], patch.findtext(".//{*}valid-lifetime")) == (
        ["replace"],
        "701",
    )
    events.call("resync-subscription", leaves(id=number), PUSH)
    assert events.element("push-update").findtext(".//{*}valid-lifetime") == "701"


def test_terms_that_cannot_be_met_are_refused_by_name(daemon):
    events = Subscriber(daemon.netconf)
    for terms, words in [
        (push("running", nested("periodic", leaves(period=1))), "shortest period"),
        (push("operational", nested("on-change")), "periodic"),
        (leaves(stream="other"), "NETCONF"),
        (leaves(stream="NETCONF", stop_time="soon"), "stop-time"),
    ]:
        with pytest.raises(RPCError, match=words):
            events.establish(terms)


def test_large_update_arrives_whole_and_a_client_that_never_reads_is_cut_off(daemon):
    daemon.edit(v4(leaves(server_tag="x" * (2 << 20))))
    terms = push("running", nested("periodic", leaves(period=10)), leaf="server-tag")
    events = Subscriber(daemon.connect())
    events.establish(terms.replace(">10<", ">100000<"))
    assert len(events.element("push-update").findtext(".//{*}server-tag")) == 2 << 20

    request = f'<establish-subscription xmlns="{SUBSCRIBED}">{terms}</establish-subscription>'
    with subprocess.Popen(daemon.host.command(*daemon.ssh()), stdin=subprocess.PIPE, stdout=subprocess.PIPE) as deaf:
        try:
            deaf.stdin.write(f'{HELLO}<rpc xmlns="{BASE}" message-id="1">{request}</rpc>]]>]]>'.encode())
            deaf.stdin.flush()
            daemon.wait_for_log("unread notifications")
        finally:
            deaf.kill()
    daemon.edit(v4(leaves(valid_lifetime=701)))
