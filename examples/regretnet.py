"""Audit a trained RegretNet auction.

    python examples/regretnet.py regretnet_2x2.npz [BUDGET] [--notion ex-post] [--workers N]

The file holds two perceptrons with tanh between layers, `alloc_layers.I.{weight,bias}` and
`pay_layers.I.{weight,bias}`, as saved by github.com/dimonenka/optimaler. Values are U[0, 1].
"""

import argparse

import numpy as np

from rlamech import Scenario
from rlamech.experiments import audit


def regretnet_scenario(path):
    with np.load(path) as file:
        networks = {
            name: [
                (
                    file[f"{name}.{layer}.weight"].T.astype("f4"),
                    file[f"{name}.{layer}.bias"].astype("f4"),
                )
                for layer in sorted(
                    {int(key.split(".")[1]) for key in file if key.startswith(name)}
                )
            ]
            for name in ("alloc_layers", "pay_layers")
        }
    bidders = len(networks["pay_layers"][-1][1])
    items = len(networks["pay_layers"][0][0]) // bidders

    def forward(name, signal):
        for weights, bias in networks[name][:-1]:
            signal = signal @ weights
            signal += bias
            np.tanh(signal, out=signal)
        weights, bias = networks[name][-1]
        return signal @ weights + bias

    def auction(bids, rng):
        flat = bids.reshape(len(bids), -1).astype("f4")
        scores = forward("alloc_layers", flat).reshape(len(bids), bidders + 1, items).astype("f8")
        odds = np.exp(scores - scores.max(axis=1, keepdims=True))
        allocation = (odds / odds.sum(axis=1, keepdims=True))[:, :-1]  # the last row is "unsold"
        shares = 1 / (1 + np.exp(-forward("pay_layers", flat).astype("f8")))
        return allocation, shares * (allocation * bids).sum(axis=2)

    name = f"RegretNet {bidders}x{items}"
    prior = {"kind": "uniform"}
    return Scenario(name=name, bidders=bidders, items=items, prior=prior, mechanism=auction)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("file")
    parser.add_argument("budget", type=int, nargs="?")
    parser.add_argument("--notion", default="interim")
    parser.add_argument("--workers", type=int)
    given = vars(parser.parse_args())
    print(audit(regretnet_scenario(given.pop("file")), **given).summary())
