"""The rules by which the units make up an imbalance."""

from dataclasses import replace

import numpy as np

from powerflow_models.case import Case, Gen
from powerflow_models.network.elements import Network
from powerflow_models.network.validation import Rows

RESPONSES = ("proportional", "governor")


def responding(network: Network, case: Case, response: str) -> Network:
    """Governors take the case's slack weights, or else its participation factors.

    A unit whose slack weight is stated as 0 has none, and stays put even if all the others trip.
    """
    if response not in RESPONSES:
        raise ValueError(f"response must be one of {', '.join(RESPONSES)}, not {response!r}")
    if response == "proportional":
        return network
    units, governed = network.generators, np.ones(len(case.gen), bool)
    if stated := Rows.of_field(case, "slack_weights"):
        governed[stated.rows_in(0, "gen")] = stated.columns[1] > 0
    if not units.slack_weight.any():
        rows = Rows.of(case, "gen", case.gen).take(units.rows)
        rows.require_finite(Gen.APF)
        units = replace(units, slack_weight=rows.columns[Gen.APF].clip(0))
    return replace(network, generators=units, governors=governed[units.rows])
