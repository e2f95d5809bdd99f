"""Several writers at once."""

import time
from concurrent.futures import ThreadPoolExecutor

from harness.base import NESTOR, wait_for
from harness.dual_stack import both, configure, lifetimes, serve
from harness.pipe import Pipe
from harness.preload import with_test_disk


def test_sessions_that_edit_both_servers_at_once_all_succeed(stopped):
    def refusals(first):
        with Pipe(stopped) as session:
            return [reply for it in range(100) if b"<ok/>" not in (reply := session.edit(*both(first + it)))]

    serve(stopped)
    with ThreadPoolExecutor() as pool:
        assert list(pool.map(refusals, [6000, 7000, 8000])) == [[]] * 3
    assert lifetimes(stopped) in ({6099}, {7099}, {8099})
    assert "WARN NESTOR_COMMIT" not in stopped.log


class Brake:
    """Holds the commits of a program that runs `under` it, between their being stored and their being announced."""

    def __init__(self, folder):
        folder.mkdir()
        self.folder, self.under = folder, with_test_disk(folder)

    def apply(self):
        (self.folder / "hold").write_text("writev .")

    def wait(self):
        wait_for((self.folder / "held").exists, "a commit to be held")

    def release(self):
        (self.folder / "hold").unlink()


def held_sysrepocfg(instance, lifetime):
    brake, edit = Brake(instance.folder / "tool"), instance.folder / "edit.xml"
    brake.apply()
    edit.write_text("".join(both(lifetime)))
    command = [*brake.under, NESTOR, "sysrepocfg", "--state-dir", instance.state, f"--edit={edit}"]
    return brake, instance.host.start(*command, log=brake.folder / "log")


def test_edit_that_overtakes_sysrepocfg_is_served_and_both_are_logged(stopped):
    with Pipe(serve(stopped)) as session, ThreadPoolExecutor() as pool:
        brake, tool = held_sysrepocfg(stopped, 6000)
        brake.wait()
        reply = pool.submit(session.edit, *both(7000))
        wait_for(lambda: lifetimes(stopped) != {5000}, "the overtaking")
        brake.release()
        assert tool.wait(60) == 0 and b"<ok/>" in reply.result()
    assert lifetimes(stopped) == {7000} and "WARN NESTOR_COMMIT" not in stopped.log
    assert stopped.log.count('Modified "/kea-dhcp4-server:config/valid-lifetime"') == 2


def test_edit_does_not_overtake_a_commit_that_has_overtaken(stopped, tmp_path):
    own = Brake(tmp_path / "own")
    configure(stopped)
    with Pipe(stopped.start(under=own.under)) as session, ThreadPoolExecutor() as pool:
        assert b"<ok/>" in session.edit(*both(5500))
        own.apply()
        first = pool.submit(session.edit, *both(6000))
        own.wait()
        brake, tool = held_sysrepocfg(stopped, 7000)
        wait_for(lambda: lifetimes(stopped) == {6000}, "the overtaking")
        own.release()
        assert b"<ok/>" in first.result()
        brake.wait()
        last = pool.submit(session.edit, *both(8000))
        time.sleep(0.5)
        brake.release()
        assert tool.wait(60) == 0 and b"<ok/>" in last.result()
    assert lifetimes(stopped) == {8000} and "WARN NESTOR_COMMIT" not in stopped.log
