"""Many episodes as one batch."""

import inspect
import warnings
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from gymnasium.wrappers.vector import RecordEpisodeStatistics

from rlamech.core.arrays import Bools, Floats
from rlamech.core.errors import InputError, RunError, suggest
from rlamech.envs.episodes import Episodes, Payoffs, require_count
from rlamech.envs.misreport import MisreportEnv


class MisreportVectorEnv(VectorEnv):
    """`num_envs` auctions in one batch. Those that began together end in the same step.

    By default that step draws the next ones. With `autoreset_mode="NextStep"` the following step
    does, and with "Disabled" only `reset` does. `max_episode_steps` may not cut an auction short.
    Other keywords are those of `MisreportEnv`.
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
        self.game, self.as_strategy, self._single = single.game, single.as_strategy, single
        self.controls, self.whitening = single.interface.controls, single.interface.whitening
        market = self.game.side.market
        self.most_steps = sum(size > 0 for size in market.game.turn_sizes(market)) or 1
        if max_episode_steps is not None and 0 < max_episode_steps < self.most_steps:
            raise InputError(f"max_episode_steps must allow for {self.most_steps} turns")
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
        self._batches: list[tuple[Episodes, Bools]] = []
        self._observations: Floats | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        if self.autoreset_mode == AutoresetMode.SAME_STEP:
            _warn_of_lost_returns()
        mask = (options or {}).get("reset_mask")
        return self._draw(np.ones(self.num_envs, bool) if mask is None else self._checked(mask)), {}

    def step(self, actions: Floats) -> tuple[Floats, Floats, Any, Any, dict[str, Any]]:
        in_play = np.zeros(self.num_envs, bool)
        for _, rows in self._batches:
            in_play |= rows
        may_wait = self.autoreset_mode == AutoresetMode.NEXT_STEP
        if self._observations is None or not (may_wait or in_play.all()):
            raise RunError("an episode is over, or has not begun: call reset() first")
        paid, ended = self._act(actions)
        last, never = self._observations, np.zeros_like(ended)
        info = {"utility": paid.utilities, "_utility": ended.copy()} if ended.any() else {}
        if info and self.game.reward == "advantage":
            info |= {"gain": np.array(paid.gains), "_gain": ended.copy()}
        if self.autoreset_mode != AutoresetMode.SAME_STEP or not info:
            return self._draw(~in_play), paid.rewards, ended, never, info
        final = {"final_obs": last, "final_info": info}
        final |= {"_final_obs": ended.copy(), "_final_info": ended.copy()}
        return self._draw(ended.copy()), paid.rewards, ended, never, final

    def _act(self, actions: Floats) -> tuple[Payoffs, Bools]:
        """Return the payoffs, which are 0 until an episode ends, and which episodes have."""
        merged, ended = np.zeros((3, self.num_envs)), np.zeros(self.num_envs, bool)
        for episodes, rows in self._batches:
            before = episodes.situations
            if paid := self._single.act(episodes, actions):
                ended |= rows
                for whole, part in zip(merged, paid, strict=True):
                    np.copyto(whole, 0.0 if part is None else part, where=rows)
            if episodes.situations is not before:
                self._observe(episodes, rows)
        self._batches = [batch for batch in self._batches if not batch[0].is_over]
        return Payoffs(*merged), ended

    def _draw(self, rows: Bools) -> Floats:
        """Begin new auctions in these rows, and return the observations of all."""
        if rows.any():
            kept = [(episodes, own & ~rows) for episodes, own in self._batches]
            self._batches = [(episodes, own) for episodes, own in kept if own.any()]
            self._batches.append((self.game.draw(self.np_random, self.num_envs), rows))
            self._observe(*self._batches[-1])
        return np.array(self._observations)

    def _observe(self, episodes: Episodes, rows: Bools) -> None:
        seen = self._single.observe(episodes)
        if self._observations is not None and not rows.all():
            seen = np.where(rows[:, None], seen, self._observations)
        self._observations = seen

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


def _warn_of_lost_returns() -> None:
    """An environment is not told of its wrappers, so look for that one among the callers."""
    frame = inspect.currentframe()
    is_mended = tuple(map(int, gymnasium.__version__.split(".")[:2])) >= (1, 4)
    while not is_mended and frame and (frame := frame.f_back) and frame.f_code.co_name == "reset":
        if isinstance(frame.f_locals.get("self"), RecordEpisodeStatistics):
            warnings.warn(
                f"In Gymnasium {gymnasium.__version__}, RecordEpisodeStatistics drops the step "
                "after each episode's end, so it will log wrong returns and lengths. Give "
                'make_vec autoreset_mode="NextStep", or install Gymnasium 1.4 or later.',
                stacklevel=3,
            )
            return


def _as_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        hint = suggest(str(mode), [each.value for each in AutoresetMode])
        raise InputError(f"unknown autoreset_mode {mode!r}. {hint}") from None
