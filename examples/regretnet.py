"""Audit a trained RegretNet auction.

    python examples/regretnet.py regretnet_2x2.npz [BUDGET] [--notion ex-post] [--workers N]
    python examples/regretnet.py regretnet_1x2.npz --plot gains.png

The file holds two perceptrons with tanh between layers, `alloc_layers.I.{weight,bias}` and
`pay_layers.I.{weight,bias}`, as saved by github.com/dimonenka/optimaler. Values are U[0, 1].
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

from rlamech import Scenario
from rlamech.experiments import audit


def load_auction(path):
    """The network as a mechanism, with its numbers of bidders and items."""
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

    return auction, bidders, items


def regretnet_scenario(path):
    auction, bidders, items = load_auction(path)
    name = f"RegretNet {bidders}x{items}"
    prior = {"kind": "uniform"}
    return Scenario(name=name, bidders=bidders, items=items, prior=prior, mechanism=auction)


def plot_gains(path, result, image):
    """For one bidder and two items: her best gain on a grid of bids, and the audit's worst lie."""
    steps = np.linspace(0, 1, 101)
    grid = np.stack(np.meshgrid(steps, steps), axis=2).reshape(-1, 2)
    won, paid = (part[:, 0] for part in load_auction(path)[0](grid[:, None], None))
    gains = [(won @ values - paid).max() for values in grid] - ((won * grid).sum(axis=1) - paid)
    figure = Figure((5.6, 4.2), dpi=130, layout="constrained")
    axes = figure.subplots()
    shades = axes.pcolormesh(steps, steps, gains.reshape(101, 101), cmap="Oranges")
    figure.colorbar(shades, label="Gain from her best lie")
    lie = result.to_dict()["witnesses"][0]
    arrow = {"arrowstyle": "->", "linewidth": 1.5}
    axes.annotate("", lie["answers"], lie["type"], arrowprops=arrow)
    axes.plot(
        *lie["type"], "ko", markersize=5, label="The worst type that the audit found, and her lie"
    )
    axes.set(xlabel="Her value for item 1", ylabel="Her value for item 2", aspect=1)
    axes.legend(loc="upper right", fontsize="small")
    figure.savefig(image)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("file")
    parser.add_argument("budget", type=int, nargs="?")
    parser.add_argument("--notion", default="interim")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--plot", help="an image to write, for one bidder and two items")
    given = vars(parser.parse_args())
    file, image = given.pop("file"), given.pop("plot")
    result = audit(regretnet_scenario(file), **given)
    print(result.summary())
    if image:
        plot_gains(file, result, image)
