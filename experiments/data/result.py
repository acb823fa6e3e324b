"""What a fit returns."""

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.experiments.data.archetypes import latent_types
from rlamech.experiments.showing import Shown
from rlamech.experiments.terminal import printable
from rlamech.io.model import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIT_FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(Shown):
    model: Model
    _summary: dict[str, Any]
    _INDEX = "item"

    def to_dict(self) -> dict[str, Any]:
        """Return the same as `rlamech fit --json`."""
        return {"format": FIT_FORMAT, **copy.deepcopy(self._summary)}

    def summary(self) -> str:
        """Say how the data was understood, and then what `rlamech fit` prints."""
        return "\n".join([*map(printable, self._summary["understood"]), in_words(self._summary)])

    def __repr__(self) -> str:
        return (
            f"<FitResult of rank {self._summary['rank']} for {len(self.model.archetypes):,} items>"
        )

    def _rows(self) -> list[dict[str, Any]]:
        names = [f"archetype {number}" for number in range(self._summary["rank"])]
        pairs = zip(self.model.item_ids or (), self.model.archetypes.tolist(), strict=True)
        return [{"item": item, **dict(zip(names, row, strict=True))} for item, row in pairs]

    def _charts(self) -> dict[str, "Figure"]:
        from rlamech.experiments.plotting import GREY, new_figure

        archetypes, types = self.model.archetypes, self.model.holdout_types[:200]
        step = types.size // 4_000 + 1
        fitted = latent_types(archetypes, types) @ archetypes.T
        figure, axes = new_figure(size=(4.0, 3.6))
        axes.plot(fitted.ravel()[::step], types.ravel()[::step], ".", markersize=3, alpha=0.4)
        axes.axline((0, 0), slope=1, color=GREY, linestyle="--", linewidth=1)
        axes.set(xlabel="Value by the archetypes", ylabel="Value of a held-out user")
        return {"fit": figure}


def model_error(archetypes: Floats, latent: Floats, types: Floats) -> dict[str, float]:
    """Return the size of t − Az: for one value, and as the paper's ‖·‖₂ for one user."""
    residuals = latent @ archetypes.T
    residuals -= types
    squares = np.einsum("ud,ud->u", residuals, residuals)
    return {
        "rmse": float(np.sqrt(squares.mean() / types.shape[1])),
        "mean": float(np.sqrt(squares).mean()),
        "max": float(np.sqrt(squares.max())),
    }


def in_words(fit: dict[str, Any]) -> str:
    counts = "{users:,} users, {items:,} items, {ratings:,} ratings".format
    kept, scale = fit["filter"], fit["scale"]
    scaling = f"{scale['low']:g} becomes 0, and {scale['high']:g} becomes 1"
    if fit["in_own_units"]:
        scaling = "none: values are in the log's own money"
    if scale["clipped"]:
        scaling += f"; {scale['clipped']:,} held-out rating(s) clipped"
    lines = {
        "Read": counts(**fit),
        "Kept": f"{counts(**kept)} (users with {kept['min_user_ratings']}+ ratings, items with "
        f"{kept['min_item_ratings']}+ from training users)",
        "Scale": scaling,
    }
    for label, key in (("Training", "training"), ("Held out", "holdout")):
        part = fit[key]
        lines[label] = f"{part['users']:,} users"
        if part["stored"] < part["users"]:
            lines[label] += f", of whom a random {part['stored']:,} are stored"
        if part["filled_share"]:
            lines[label] += f"; {part['filled_share']:.1%} of their values are filled in"
    if fit["prediction_rmse"] is not None:
        lines["Filling"] = (
            "a prediction plus a cross-validated residual "
            f"(root mean square {fit['prediction_rmse']:.3f})"
        )
    lines["Archetypes"] = (
        f"rank {fit['rank']}, σ_min {fit['sigma_min']:.3g} at p = 2, "
        f"condition number {fit['condition_number']:.3g}"
    )
    lines["Model error"] = (
        "held-out users: {rmse:.3f} a value (root mean square); "
        "‖t − Az‖₂ is {mean:.3g} on average and {max:.3g} at most"
    ).format(**fit["model_error"]["holdout"])
    return "\n".join(f"{label:<13}{text}" for label, text in lines.items())
