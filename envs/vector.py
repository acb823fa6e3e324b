"""Many one-step episodes as one batch."""

import copy
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from rlamech.core.arrays import Bools, Floats
from rlamech.core.errors import InputError, RunError, suggest
from rlamech.envs.game import Payoffs, SeatGame, require_count
from rlamech.envs.misreport import MisreportEnv


class MisreportVectorEnv(VectorEnv):
    """`num_envs` auctions in one batch. Every step ends them all.

    By default the same step draws the next ones. With `autoreset_mode="NextStep"` the following
    step does, and with "Disabled" only `reset` does. An episode is one step, so `max_episode_steps`
    never cuts it short. Other keywords are those of `MisreportEnv`.
    """

    metadata = {"autoreset_mode": AutoresetMode.SAME_STEP, "render_modes": []}  # noqa: RUF012
    single: type[MisreportEnv] = MisreportEnv

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.SAME_STEP,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        self.num_envs, single = require_count(num_envs, "num_envs"), self.single(**options)
        self.game, self.controls = single.game, single.controls
        self.whitening, self._observe = single.whitening, single.observe
        if num_envs % self.game.copies:
            raise InputError(
                f"num_envs, {num_envs}, must be a multiple of copies, {self.game.copies}"
            )
        self.autoreset_mode = _as_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.single_observation_space = single.observation_space
        self.single_action_space = single.action_space
        self.observation_space = batch_space(single.observation_space, num_envs)
        self.action_space = batch_space(single.action_space, num_envs)
        # Each batch that is in play, and where. There are several only after a partial reset.
        self._batches: list[tuple[SeatGame, Bools]] = []
        self._observations: Floats | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        mask = (options or {}).get("reset_mask")
        return self._draw(np.ones(self.num_envs, bool) if mask is None else self._checked(mask)), {}

    def step(self, actions: Floats) -> tuple[Floats, Floats, Any, Any, dict[str, Any]]:
        ended = np.zeros(self.num_envs, bool)
        for _, rows in self._batches:
            ended |= rows
        may_wait = self.autoreset_mode == AutoresetMode.NEXT_STEP
        if self._observations is None or not (may_wait or ended.all()):
            raise RunError("an episode is over, or has not begun: call reset() first")
        paid, last, never = self._play(actions), self._observations, np.zeros_like(ended)
        info = {"utility": paid.utilities.copy(), "_utility": ended.copy()} if ended.any() else {}
        if info and self.game.reward == "advantage":
            info |= {"gain": np.array(paid.gains), "_gain": ended.copy()}
        if self.autoreset_mode != AutoresetMode.SAME_STEP:
            return self._draw(~ended), paid.rewards, ended, never, info
        final = {"final_obs": last, "final_info": info}
        final |= {"_final_obs": ended.copy(), "_final_info": ended.copy()}
        return self._draw(ended.copy()), paid.rewards, ended, never, final

    def _play(self, actions: Floats) -> Payoffs:
        parts = [
            (game.play(self.controls.answers(game.situation, actions)), rows)
            for game, rows in self._batches
        ]
        self._batches = []
        if len(parts) == 1 and parts[0][1].all():
            return parts[0][0]
        merged = np.zeros((3, self.num_envs))
        for paid, rows in parts:
            for whole, part in zip(merged, paid, strict=True):
                whole[rows] = 0.0 if part is None else part[rows]
        return Payoffs(*merged)

    def _draw(self, rows: Bools) -> Floats:
        """New auctions in these rows. Returns the observations of all."""
        if rows.any():
            kept = [(game, own & ~rows) for game, own in self._batches]
            self._batches = [(copy.copy(game), own) for game, own in kept if own.any()]
            drawn = self._observe(self.game.draw_types(self.np_random, self.num_envs))
            self._batches.append((self.game, rows))
            if self._observations is not None and not rows.all():
                drawn = np.where(rows[:, None], drawn, self._observations)
            self._observations = drawn
        return np.array(self._observations)

    def _checked(self, mask: Any) -> Bools:
        rows = np.array(mask)
        if rows.shape != (self.num_envs,) or rows.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans, not {mask!r:.60}")
        if self._observations is None and not rows.all():
            raise RunError("the first reset must be of all the environments")
        by_copy = rows.reshape(self.game.copies, -1)
        if (by_copy != by_copy[0]).any():
            raise InputError("reset_mask must be the same for all copies of a situation")
        return rows


def _as_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        hint = suggest(str(mode), [each.value for each in AutoresetMode])
        raise InputError(f"unknown autoreset_mode {mode!r}. {hint}") from None
