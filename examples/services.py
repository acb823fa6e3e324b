"""Three mechanisms that are not plain NumPy: a compiled program, an HTTP service, a torch model.

Each is a first-price auction of one item, so a bidder with a value from U[0, 1] can gain 1/12.
Run `python examples/services.py program`, or `service`, or `network`.
"""

import json
import subprocess
import sys
import tempfile
import threading
import urllib.request
from contextlib import contextmanager
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import count
from pathlib import Path

import numpy as np

from rlamech import Scenario
from rlamech.experiments import audit

SOURCE = """
#include <stdio.h>
int main(void) {
    double bids[2];
    while (fread(bids, sizeof bids, 1, stdin)) {
        double first = bids[0] > bids[1] ? 1 : bids[0] == bids[1] ? 0.5 : 0;
        double outcome[4] = {first, 1 - first, first * bids[0], (1 - first) * bids[1]};
        fwrite(outcome, sizeof outcome, 1, stdout);
    }
}
"""


def run_program(path, bids, rng):
    """One process serves a whole batch, as raw doubles."""
    done = subprocess.run([path], input=bids.tobytes(), capture_output=True, check=True)
    outcomes = np.frombuffer(done.stdout).reshape(len(bids), 2, 2)
    return outcomes[:, 0, :, None], outcomes[:, 1]


@contextmanager
def program():
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "auction"))
        subprocess.run(["cc", "-O2", "-xc", "-o", path, "-"], input=SOURCE.encode(), check=True)
        yield {"python": partial(run_program, path)}


class Auctioneer(BaseHTTPRequestHandler):
    """It stands in for your service, and is too busy for every twentieth request."""

    requests = count(1)

    def do_POST(self):
        bids = np.array(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        if next(self.requests) % 20 == 0:
            self.send_error(503)
            return
        won = (bids > bids[:, ::-1]) + 0.5 * (bids == bids[:, ::-1])
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps([won.tolist(), (won * bids).sum(axis=2).tolist()]).encode())

    def log_message(self, *_):
        pass


def call_service(url, bids, rng):
    """If the service draws, send it a seed for each auction: `rng.integers(2**63, size=...)`."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(url, json.dumps(bids.tolist()).encode(), timeout=30) as reply:
        return json.load(reply)


@contextmanager
def service():
    with HTTPServer(("127.0.0.1", 0), Auctioneer) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        try:
            yield {"python": partial(call_service, url), "retries": 3}
        finally:
            server.shutdown()


@contextmanager
def network():
    """Tensors can be returned as they are, with their gradients."""
    import torch

    sharpness = torch.nn.Parameter(torch.tensor(1_000.0))

    def auction(bids, rng):
        bids = torch.as_tensor(bids, dtype=torch.float32)
        won = torch.softmax(sharpness * bids, dim=1)
        return won, (won * bids).sum(dim=2)

    yield {"python": auction}


if __name__ == "__main__":
    with {"program": program, "service": service, "network": network}[sys.argv[1]]() as mechanism:
        scenario = Scenario(bidders=2, prior={"kind": "uniform"}, mechanism=mechanism)
        print(audit(scenario, budget=100_000).summary())
