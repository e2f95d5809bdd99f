"""The candidate, validation, and confirmed commits."""

import signal

import pytest
from ncclient.operations import RPCError

from harness.base import wait_for
from harness.daemon import BASE, NESTOR_DHCP
from harness.models import DIRECT, leaves, pool, settings, subnet4, v4, v6

OUTSIDE_POOL = v4(subnet4(1, pool("192.0.3.10", "192.0.3.20")))


def lifetime(daemon, source="running"):
    data = daemon.netconf.get_config(source, filter=("subtree", v4("<valid-lifetime/>"))).data_ele
    return int(data.findtext(".//{*}valid-lifetime"))


def propose(session, seconds):
    session.edit_config(target="candidate", config=f"<config>{v4(leaves(valid_lifetime=seconds))}</config>")


def tag_of(call, *arguments, **options):
    with pytest.raises(RPCError) as refusal:
        call(*arguments, **options)
    return refusal.value.tag


@pytest.fixture
def served(daemon):
    daemon.edit(*DIRECT)
    return daemon


def test_candidate_is_served_only_once_committed(served):
    propose(served.netconf, 700)
    assert (lifetime(served), lifetime(served, "candidate")) == (600, 700)
    served.netconf.discard_changes()
    assert lifetime(served, "candidate") == 600
    propose(served.netconf, 800)
    served.netconf.commit()
    served.edit(v4(leaves(valid_lifetime=900)))
    assert (lifetime(served), lifetime(served, "candidate")) == (900, 900)


def test_validate_and_test_only_run_the_dhcp_checks(served):
    before = served.config()
    inline = v4(subnet4(1, leaves(subnet="192.0.2.0/24"), pool("192.0.3.10", "192.0.3.20")))
    served.edit(v4(leaves(valid_lifetime=5000)), test_option="test-only")
    served.netconf.validate("running")
    served.edit(OUTSIDE_POOL, target="candidate")
    for attempt in [
        lambda: served.edit(OUTSIDE_POOL, test_option="test-only"),
        lambda: served.netconf.validate("candidate"),
        lambda: served.rpc("validate", f"<source><config>{inline}</config></source>", BASE),
        served.netconf.commit,
    ]:
        with pytest.raises(RPCError, match="outside") as refusal:
            attempt()
        assert "192.0.3.10" in refusal.value.path
    assert served.config() == before


def test_continue_on_error_applies_the_trees_that_are_good(served):
    assert tag_of(served.edit, OUTSIDE_POOL, v6(leaves(valid_lifetime=777)), error_option="continue-on-error")
    assert "777" in served.config() and "192.0.3.10" not in served.config()


def test_candidate_lock_is_freed_and_its_edits_discarded_when_its_client_drops(served):
    holder = served.connect()
    holder.lock("candidate")
    propose(holder, 700)
    assert [tag_of(served.netconf.commit), tag_of(served.netconf.discard_changes)] == ["in-use", "in-use"]
    holder._session.close()
    wait_for(lambda: lifetime(served, "candidate") == 600, "the edits to go")
    served.netconf.lock("candidate")


def test_candidate_with_changes_cannot_be_locked(served):
    propose(served.netconf, 700)
    assert tag_of(served.netconf.lock, "candidate") == "lock-denied"


def test_confirmed_commit_that_times_out_changes_the_offer_and_changes_it_back(served, client):
    session = served.connect()
    session.lock("running")
    propose(session, 700)
    session.commit(confirmed=True)
    running = client("udhcpc")
    assert running.bound().lifetime == 700
    propose(session, 800)
    session.commit(confirmed=True, timeout="1")
    served.wait_for_log("NESTOR_COMMIT_ROLLED_BACK")
    assert lifetime(served) == 600 and running.renewed().lifetime == 600


def test_confirmed_commit_stays_once_confirmed_and_belongs_to_its_session(served):
    owner = served.connect()
    propose(owner, 700)
    owner.commit(confirmed=True)
    assert [tag_of(served.netconf.commit), tag_of(served.netconf.lock, "running")] == ["in-use", "lock-denied"]
    owner.commit()
    owner.close_session()
    assert lifetime(served) == 700


def test_confirmed_commit_is_undone_when_its_session_ends(served):
    owner = served.connect()
    propose(owner, 700)
    owner.commit(confirmed=True)
    served.netconf.kill_session(owner.session_id)
    wait_for(lambda: lifetime(served) == 600, "the rollback")


def test_save_on_commit_waits_for_the_confirmation_and_for_a_lock(served):
    saving = settings(save_on_commit="true")
    served.netconf.copy_config(source="running", target="startup")
    served.edit(saving, v4(leaves(valid_lifetime=700)), target="candidate")
    served.netconf.commit(confirmed=True, persist="token")
    served.stop()
    assert lifetime(served.start(), "startup") == 600

    served.edit(saving, v4(leaves(valid_lifetime=800)), target="candidate")
    served.netconf.commit(confirmed=True)
    with served.netconf.locked("startup"):
        served.netconf.commit()
    wait_for(lambda: lifetime(served, "startup") == 800, "the save")
    assert "NESTOR_SAVE_FAILED" not in served.log and served.config("startup") == served.config()
    assert served.get(f'<status xmlns="{NESTOR_DHCP}"/>').findtext(".//{*}unsaved-changes") == "false"


def test_failed_confirmed_commit_leaves_nothing_waiting(served):
    served.edit(OUTSIDE_POOL, target="candidate")
    assert tag_of(served.netconf.commit, confirmed=True) == "invalid-value"
    assert tag_of(served.netconf.cancel_commit) == "operation-failed"
    served.connect().lock("running")
    assert not (served.state / "rollback-config.xml").exists()


def test_persisted_commit_outlives_its_session_and_is_cancelled_by_id(served):
    owner = served.connect()
    propose(owner, 700)
    owner.commit(confirmed=True, persist="token")
    owner.close_session()
    assert lifetime(served) == 700
    assert tag_of(served.netconf.cancel_commit, persist_id="guess") == "invalid-value"
    served.netconf.cancel_commit(persist_id="token")
    assert lifetime(served) == 600


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_commit_that_is_waiting_at_a_restart_is_undone(served, how):
    propose(served.netconf, 700)
    served.netconf.commit(confirmed=True, persist="token")
    served.stop(how)
    assert lifetime(served.start()) == 600
