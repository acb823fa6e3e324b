"""A log with a row for each bid, as a prior and as the data of a fit."""

import numpy as np
import pandas as pd
import pytest

from rlamech import InputError, Scenario, load_model
from rlamech.experiments import RatingsOptions, audit, fit
from rlamech.scenario.description import assemble
from support import run_json, said

RNG = np.random.default_rng(0)
VALUES = RNG.uniform(20, 99, (30, 12)).round(2)  # of each bidder, in each auction
VALUES[0, 0] = 99.0
# Each bids half her value first, and then all of it.
LOG = pd.DataFrame(
    [
        (1640000000 + 7 * auction, f"b{bidder:02}", share * VALUES[bidder, auction], time, 20, 150)
        for auction in range(12)
        for share, time in ((0.5, RNG.random()), (1, 1 + RNG.random()))
        for bidder in range(30)
    ],
    columns=["auctionid", "bidder", "bid", "bidtime", "openbid", "price"],
)


@pytest.fixture
def auction(tmp_path):
    def auction(log=LOG, header=True, **options):
        log.to_csv(tmp_path / "log.csv", index=False, header=header)
        prior = {"kind": "empirical", "types": {"file": "log.csv", **options}}
        return Scenario(folder=tmp_path, bidders=2, prior=prior, mechanism={"kind": "second_price"})

    return auction


def support(scenario):
    return assemble(scenario).market.seats[0].prior.support


def test_an_audit_sells_one_item_in_the_logs_money_and_says_what_it_assumes(auction):
    result = audit(auction(), budget=100_000)
    revenue = result.to_dict()["revenue"]
    assert revenue["lower"] < np.minimum.outer(VALUES, VALUES).mean() < revenue["upper"]
    assert "only if bidding was truthful" in said(result)


@pytest.mark.parametrize(
    "names",
    [
        ["Auction ID", "Bidder Name", "Bid Amount (USD)", "Time", "Reserve", "Price"],
        ["lot", "user", "amount", "timestamp", "a", "b"],
        ["listing_id", "advertiser", "max_bid", "date", "bid_id", "price"],
    ],
)
def test_columns_are_found_by_their_names(auction, names):
    assert (support(auction(LOG.set_axis(names, axis=1)))[:, 0] == np.unique(VALUES)).all()


@pytest.mark.parametrize("header", [False, ["Los", "Bieter", "Gebot", "Zeit", "Start", "Ende"]])
def test_a_log_with_unknown_names_is_asked_about(auction, header):
    with pytest.raises(InputError, match=r'Write .*prior.types = { file = "log.csv", columns = '):
        support(auction(header=header))
    assert (support(auction(header=header, columns=[2, 1, 3]))[:, 0] == np.unique(VALUES)).all()


@pytest.mark.parametrize(("rule", "share"), [("first", 0.5), ("mean", 0.75), ("last", 1)])
def test_repeats_in_a_prior(auction, rule, share):
    assert support(auction(repeats=rule)).max() == share * 99


def test_a_log_of_several_items_is_not_pooled_unasked(auction):
    log = LOG.assign(item=np.where(LOG.auctionid == 1640000000, "Xbox", "Palm"))
    with pytest.raises(InputError, match=r'for 2 items.*item = "Palm".*ignore_columns = \[7\]'):
        support(auction(log))
    assert (support(auction(log, item="Xbox"))[:, 0] == np.unique(VALUES[:, 0])).all()
    assert (support(auction(log, ignore_columns=[7]))[:, 0] == np.unique(VALUES)).all()


def test_a_frame_serves_as_the_file_does():
    prior = {"kind": "empirical", "types": LOG}
    scenario = Scenario(bidders=2, prior=prior, mechanism={"kind": "second_price"})
    assert (support(scenario)[:, 0] == np.unique(VALUES)).all()
    assert "only if bidding was truthful" in said(audit(scenario, budget=2_000))
    kept = scenario.updated({"bidders": 3}).to_dict()["prior"]["types"]
    assert (kept["bids"], kept["counts"]) == (VALUES.T.ravel().tolist(), [30] * 12)


@pytest.mark.parametrize("column", [np.arange(30) + 5, 964982703 + 77 * np.arange(30)])
def test_a_counter_or_a_time_among_types_is_asked_about(auction, column):
    table = pd.DataFrame({"tea": VALUES[:, 0], "cake": VALUES[:, 1], "n": column})
    with pytest.raises(InputError, match="may hold ids or times"):
        support(auction(table))
    assert support(auction(table, ignore_columns=[3])).shape == (30, 2)
    assert support(auction(table, layout="dense")).shape == (30, 3)


def test_a_fit_keeps_the_logs_money(tmp_path, capsys):
    LOG.to_csv(tmp_path / "log.csv", index=False)
    arguments = tmp_path / "log.csv", "--rank", 2, "--repeats", "max", "--out", tmp_path / "m.npz"
    figures = run_json(capsys, "fit", *arguments)
    assert (figures["users"], figures["items"], figures["in_own_units"]) == (30, 12, True)
    assert "only if bidding was truthful" in figures["understood"][-1]
    model = load_model(tmp_path / "m.npz")
    users = np.vstack([model.training_types, model.holdout_types])
    np.testing.assert_allclose(np.sort(users, axis=0), np.sort(VALUES, axis=0))
    residuals = model.training_types - model.prior_types @ model.archetypes.T
    assert 0.7 * VALUES.std() < residuals.std() < VALUES.std()
    assert figures["model_error"]["training"]["rmse"] == pytest.approx(residuals.std(), rel=0.01)


def test_a_fit_scales_bids_if_it_is_told_to_and_takes_any_names():
    assert fit(LOG, 1, scale=(0, 100)).model.training_types.max() < 1
    options = RatingsOptions(layout="bids", columns=(2, 1, 3), repeats="max")
    model = fit(LOG.set_axis(list("abcdef"), axis=1), 1, options=options).model
    assert max(model.training_types.max(), model.holdout_types.max()) == pytest.approx(99)


def test_names_that_only_sound_like_a_log_make_none(tmp_path):
    table = pd.DataFrame(VALUES[:, :3], columns=["Offer", "Heat", "Ran"]).rename_axis("user")
    assert fit(table, 1).to_dict()["items"] == 3
    (tmp_path / "A.csv").write_text("lot,price,size\nx,1,0\ny,0.5,2\n")
    keys = {"model": {"archetypes": "A.csv"}, "prior": {"kind": "uniform"}}
    scenario = Scenario(folder=tmp_path, bidders=2, mechanism={"kind": "second_price"}, **keys)
    assert assemble(scenario).market.seats[0].archetypes.shape == (2, 2)
