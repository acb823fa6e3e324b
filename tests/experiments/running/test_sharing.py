import secrets
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from isolation import quiet_ray, run_to_end

DRILLS = [sys.executable, Path(__file__).with_name("sharing_drills.py")]
SERVERS = {"client": "grpc", "job": "aiohttp_cors"}  # what each needs beyond plain Ray


@pytest.mark.slow
@pytest.mark.parametrize("drill", ["a_busy_cluster", "resources", "lost_nodes", *SERVERS])
def test_on_a_cluster_that_others_use(tmp_path, drill):
    if drill in SERVERS and not find_spec(SERVERS[drill]):
        pytest.skip("this needs ray[client,default], as in `make test-versions`")
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(16)}
    assert "drill passed" in run_to_end([*DRILLS, drill], tmp_path, **quiet_ray(tmp_path), **token)
