"""A `_v0` environment plays as it did when it was recorded. A change of behaviour is a `_v1`.

`python tests/test_playthroughs.py` records those that are absent. Delete one only to correct a wrong result.
"""

from pathlib import Path

import numpy as np
import pytest
from gymnasium import spaces
from small_systems import owned, restless, tight

from bm_env import balancing_v0, day_ahead_v0, market_day_v0

FOLDER = Path(__file__).with_name("playthroughs")
GAMES = {
    "balancing_v0-italy": lambda: balancing_v0.parallel_env("italy"),
    "balancing_v0-nodal": lambda: balancing_v0.parallel_env(tight(), network="nodal", actions="split"),
    "balancing_v0-dynamic": lambda: balancing_v0.parallel_env(restless(), network="coupled", pricing="uniform"),
    "day_ahead_v0": lambda: day_ahead_v0.parallel_env(owned()),
    "market_day_v0": lambda: market_day_v0.parallel_env(tight(), hold_back=True),
}


def row(label, values, digits=2):
    """The label ends with a colon. What follows are numbers, and the last digit of each may be off by one."""
    return f"{label}: " + " ".join(f"{value:z.{digits}f}".rstrip("0").rstrip(".") for value in np.ravel(values))


def action(space, step, number):
    """Levels that differ between steps, agents and slots, and that depend on no library's random numbers."""
    count = space.n if isinstance(space, spaces.Discrete) else space.nvec
    slots = np.arange(np.size(count)).reshape(space.shape)
    return (7 * step + 11 * number + step * number + 17 * slots) % count


def playthrough(env):
    """The first day step by step, watching the agents in turn, and every agent's profit on two days."""
    agents = env.possible_agents
    yield f"{len(agents)} agents, from {agents[0]} to {agents[-1]}:"
    yield f"features {' '.join(env.feature_names)}:"
    for day, seed in enumerate([2023, None]):
        observations, infos = env.reset(seed=seed)
        yield row(f"day {day}, first observation", observations[agents[0]], 4)
        yield f"infos {' '.join(infos[agents[0]])}:"
        profit_eur, step = np.zeros(len(agents)), 0
        while env.agents:
            actions = {agent: action(env.action_space(agent), step, number) for number, agent in enumerate(agents)}
            observations, rewards, terminations, truncations, infos = env.step(actions)
            profit_eur += [*rewards.values()]
            if day == 0:
                agent = agents[37 * step % len(agents)]
                yield row(
                    f"{step} {agent} plays {np.ravel(actions[agent]).tolist()}; its reward, all rewards, infos",
                    [rewards[agent], sum(rewards.values()), *infos[agent].values()],
                )
                yield row("  sees", observations[agent], 4)
            step += 1
        yield f"{step} steps, terminated {sum(terminations.values())}, truncated {sum(truncations.values())}:"
        yield row("profits", profit_eur)


def agree(played, recorded):
    """Within rounding, and within what another processor's or solver's arithmetic does."""
    (label, ours), (recorded_label, theirs) = (text.split(":") for text in (played, recorded))
    ours, theirs = (np.array(text.split(), float) for text in (ours, theirs))
    last_digit = 1e-4 if label.endswith(("sees", "observation")) else 1e-2
    same_form = label == recorded_label and ours.shape == theirs.shape
    return same_form and np.allclose(ours, theirs, rtol=1e-6, atol=1.5 * last_digit)


@pytest.mark.parametrize("name", GAMES)
def test_the_recorded_days_replay(name):
    recorded = (FOLDER / f"{name}.txt").read_text(encoding="utf-8").splitlines()
    for number, (played, line) in enumerate(zip(playthrough(GAMES[name]()), recorded, strict=True), 1):
        assert agree(played, line), f"line {number}\nplayed   {played}\nrecorded {line}"


def test_a_slightly_different_market_is_told_apart():
    other = balancing_v0.parallel_env(
        tight().replace({"market": {"max_up_markup": 10.001}}), network="nodal", actions="split"
    )
    assert not all(map(agree, playthrough(other), playthrough(GAMES["balancing_v0-nodal"]())))


if __name__ == "__main__":
    for name, make in GAMES.items():
        if not (path := FOLDER / f"{name}.txt").exists():
            path.write_text("".join(f"{line.rstrip()}\n" for line in playthrough(make())), encoding="utf-8")
