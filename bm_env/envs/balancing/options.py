"""The balancing market's options, as keywords and as flags."""

from typing import Literal, TypedDict

from pydantic import Field

from bm_env.core.settings import Settings

Network = Literal["zonal", "coupled", "nodal"]
Pricing = Literal["pay-as-bid", "uniform", "vcg"]
Actions = Literal["single", "split"]
Reveal = Literal["direction", "none", "volume"]
Wind = Literal["gaussian", "weibull"]


class BalancingOptions(Settings):
    network: Network = "zonal"
    """Each zone balances alone, or zones share within transfer limits, or all buses within line ratings."""
    pricing: Pricing = "pay-as-bid"
    """What an accepted offer is paid: its own price, the marginal price, or the cost that it saves."""
    actions: Actions = "single"
    """One level for both offers, or one each for the upward and the downward offer."""
    reveal: Reveal = "direction"
    """What a plant learns about its zone's need before it bids."""
    wind: Wind = "gaussian"
    """The distribution of wind about its forecast."""
    res_share: float | None = Field(default=None, ge=0, le=2)
    """Scale wind and PV so that their daily peak is this share of load, such as 0.4."""
    ac_check: float = Field(default=0.0, ge=0, le=1)
    """The share of markets that go through an AC power flow, such as 0.01."""


class BalancingKeywords(TypedDict, total=False):
    network: Network
    ac_check: float
    pricing: Pricing
    actions: Actions
    reveal: Reveal
    wind: Wind
    res_share: float | None
