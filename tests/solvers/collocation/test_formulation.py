"""Which states are solved for as logarithms."""

import ocp
from ocp_solvers.collocation.formulation import logarithms
from ocp_solvers.integration.baseline import Baseline
from ocp_solvers.problem import Problem


def test_a_state_that_spans_orders_of_magnitude_joins_the_infected():
    """Over the horizon, `cells` grows by exp(10), `food` falls by exp(-1), and `debt` changes sign."""
    model = ocp.Model(
        name="host",
        time={"end": 10},
        states={"virus": 1, "cells": 1, "food": 1, "debt": 1},
        controls={"u": {"min": 0, "max": 1}},
        dynamics={"virus": "(0.1 - u)*virus", "cells": "cells", "food": "-0.1*food", "debt": "-cells"},
        objective={"running": "virus + u^2"},
        epidemic={"infected": ["virus"]},
    )
    baseline = Baseline(Problem.of(model))
    assert logarithms(baseline, baseline.ranked[0].trajectory).logarithmic.tolist() == [True, True, True, False]
