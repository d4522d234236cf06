"""Slow, obvious versions of the market's rules, which share no code with the package."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


class Cleared(NamedTuple):
    accepted_mw: np.ndarray  # [agent], negative when downward
    unserved_mw: np.ndarray  # [zone]


def clear_by_lp(zone, up_price, up_mw, down_price, down_mw, need_mw):
    """Cover every zone's need at least cost, with HiGHS. Ties fall as the solver likes."""
    agents, zones = len(zone), len(need_mw)
    upward = need_mw[zone] >= 0
    cost, offered = np.where(upward, up_price, -down_price), np.where(upward, up_mw, down_mw)
    dearer_than_any_offer = np.full(zones, np.abs(cost).max() + 1)
    in_zone = sparse.coo_array((np.ones(agents), (zone, np.arange(agents))), shape=(zones, agents))
    result = linprog(
        np.append(cost, dearer_than_any_offer),
        A_eq=sparse.hstack([in_zone, sparse.eye_array(zones)]),
        b_eq=np.abs(need_mw),
        bounds=np.column_stack([np.zeros(agents + zones), np.append(offered, np.full(zones, np.inf))]),
        method="highs",
    )
    assert result.success, result.message
    return Cleared(np.where(upward, 1, -1) * result.x[:agents], result.x[agents:])


def clear_by_loop(zone, up_price, up_mw, down_price, down_mw, need_mw):
    """Walk down each zone's merit order, sharing each price's part pro rata."""
    accepted, unserved = np.zeros(len(zone)), np.abs(need_mw).astype(float)
    for index, need in enumerate(need_mw):
        sign, price, mw = (1, up_price, up_mw) if need >= 0 else (-1, down_price, down_mw)
        offering = (zone == index) & (mw > 0)
        for level in sorted(set(price[offering]), reverse=bool(need < 0)):
            tied = offering & (price == level)
            taken = min(unserved[index], mw[tied].sum())
            accepted[tied] = sign * taken * mw[tied] / mw[tied].sum()
            unserved[index] -= taken
    return Cleared(accepted, unserved)


def offer_prices(cost, up_level, down_level):
    """The upward and the downward price under the default market rules."""
    up, down = cost + np.abs(cost) * 9 * up_level / 49, cost - np.abs(cost) * down_level / 49
    return up.clip(-500, 4000), down.clip(-500, 4000)
