import socket
import subprocess
import sys

import pytest


@pytest.mark.parametrize(("is_allowed", "code"), [(True, 0), (False, 97)])
def test_the_guard_stops_a_client_at_any_port_that_it_was_not_given(guarded, is_allowed, code):
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        env = guarded(f"http://127.0.0.1:{port}") if is_allowed else guarded()
        program = f"import socket; socket.create_connection(('127.0.0.1', {port}))"
        assert subprocess.run([sys.executable, "-c", program], env=env).returncode == code
