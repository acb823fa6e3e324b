import os
import subprocess
import sys

import psutil

from rlamech.experiments.running.janitor import clear_away, survivors


def test_a_cluster_is_cleared_away_where_a_process_id_cannot_be_opened(tmp_path, monkeypatch):
    def refuse(*_):
        raise FileNotFoundError

    monkeypatch.setattr(os, "pidfd_open", refuse, raising=False)
    home = tmp_path / "home"
    home.mkdir()
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as child:
        processes = [psutil.Process(child.pid)]
        assert survivors(processes, grace=0.05) == processes
        clear_away(processes, str(home))
        assert survivors(processes, grace=30) == []
    assert not home.exists()
