import signal
import time

from eupnea.daemon.load import Load
from tests.rig import simulator, wait_for


def test_display_work_goes_first_and_one_stall_is_no_overload():
    load = Load()
    load.note(60)
    assert (load.is_busy, load.fault) == (True, None)
    for _ in range(20):
        load.note(0.001)
    assert not load.is_busy


def test_a_daemon_that_is_starved_of_time_says_so(rig):
    zeromq = rig.zmq()
    daemon = rig.daemon(simulator(speed=1))
    zeromq.wait("status")

    def starve():
        daemon.popen.send_signal(signal.SIGSTOP)
        time.sleep(1.2)
        daemon.popen.send_signal(signal.SIGCONT)
        time.sleep(0.03)
        return zeromq.bodies("alert", kind="system_fault", sensor="load")

    (fault, *_) = wait_for(starve)
    assert (fault["priority"], "overloaded" in fault["message"]) == ("medium", True)
    zeromq.wait("alert", id=fault["id"], state="cleared")
