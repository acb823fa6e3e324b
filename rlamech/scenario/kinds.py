"""Every `kind` that a scenario can name. To add one, write its file and give it a line here."""

from rlamech.io.keys import Kinds

MECHANISMS = Kinds(
    "mechanism",
    "rlamech.mechanisms",
    {
        "second_price": "highest_bid:ItemAuctionKeys",
        "first_price": "highest_bid:ItemAuctionKeys",
        "third_price": "highest_bid:ItemAuctionKeys",
        "all_pay": "highest_bid:AllPayKeys",
        "grand_bundle": "highest_bid:GrandBundleKeys",
        "posted_prices": "posted:PostedPricesKeys",
        "menu": "posted:LotteryMenuKeys",
        "gsp": "ad_slots:AdSlotKeys",
        "vcg": "vcg:VcgKeys",
        "myerson": "myerson:MyersonKeys",
        "optimal_bic": "optimal:OptimalKeys",
        "optimal_dsic": "optimal:OptimalKeys",
        "procurement": "procurement:ProcurementKeys",
        "double_auction": "double_auction:DoubleAuctionKeys",
        "uniform_price": "multi_unit:MultiUnitKeys",
        "discriminatory": "multi_unit:MultiUnitKeys",
        "vickrey": "multi_unit:MultiUnitKeys",
        "llg": "core_selecting:CoreSelectingKeys",
        "sequential_first_price": "sequential:SequentialKeys",
        "sequential_second_price": "sequential:SequentialKeys",
        "english": "clock:ClockKeys",
        "clinching": "clock:ClockKeys",
        "dutch": "highest_bid:ItemAuctionKeys",
        "market_price": "market_price:MarketPriceKeys",
    },
    python="custom_keys:CustomMechanismKeys",
)
PRIORS = Kinds(
    "draw",
    "rlamech.distributions",
    {
        "uniform": "uniform:UniformKeys",
        "product": "product:ProductKeys",
        "discrete": "finite:DiscreteKeys",
        "empirical": "finite:SampleKeys",
        "llg": "correlated:LlgKeys",
        "wallet": "wallet:WalletKeys",
        "mineral_rights": "correlated:MineralRightsKeys",
        "gsvm": "gsvm:GsvmKeys",
        "lsvm": "lsvm:LsvmKeys",
        "bundles": "own_bundles:OwnBundlesKeys",
    },
    python="custom:CustomDrawKeys",
    unnamed="keys:PriorKeys",
)
UTILITIES = Kinds(
    "utility",
    "rlamech.utilities",
    {
        "quasilinear": "quasilinear:QuasilinearKeys",
        "cost": "quasilinear:CostKeys",
        "crra": "nonlinear:CrraKeys",
        "cara": "cara:CaraKeys",
        "budget": "nonlinear:BudgetKeys",
    },
    python="custom:CustomUtilityKeys",
    unnamed="quasilinear:QuasilinearKeys",
)
VALUATIONS = Kinds(
    "valuation",
    "rlamech.utilities",
    {
        "additive": "valuations:AdditiveKeys",
        "unit_demand": "valuations:UnitDemandKeys",
        "constrained_additive": "valuations:ConstrainedKeys",
        "bundles": "valuations:BundlesKeys",
    },
)
