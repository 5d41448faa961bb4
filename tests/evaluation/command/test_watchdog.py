import os
import signal
import subprocess
import sys

import pytest

PROGRAM = """
    import sys
    import lovomodel as lm

    program = lm.Command(argv=["sh", "-c", f"sleep 90 & sleep 0.2; echo $! > {sys.argv[1]}; wait"])
    lm.Problem(variables=[lm.Variable(name="x")], components=[program]).solve()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_no_simulator_outlives_a_signal_to_its_script(
    script, tmp_path, wait_until, is_running, name
):

    os.mkfifo(pipe := tmp_path / "pid")
    environment = {**os.environ, "TMPDIR": str(tmp_path)}
    with subprocess.Popen([*script(PROGRAM), pipe], env=environment) as process:
        simulator = pipe.read_text()
        process.send_signal(getattr(signal, name))
    wait_until(lambda: not is_running(simulator))
