import math

import scipy

from scenarios import load


def test_the_errors_cover_the_gap_to_the_trace_and_those_of_the_stand_in_stay_sharp():
    """A trace of equal gaps makes D/M/1, which no MAP can."""
    root = scipy.optimize.brentq(lambda x: x - math.exp(-2 * (1 - x)), 0, 0.9)
    truth = {"mean_wait": root / (1 - root), "wait_tail(1)": root * math.exp(root - 1), "decay_rate": root}
    parameters = {"arrivals": {"type": "trace", "data": [2.0]}, "service": {"type": "exponential", "rate": 1.0}}
    (scenario,) = load({"model": "queue", "parameters": parameters, "measures": list(truth)})
    answer, sharp = scenario.model.solve(), scenario.model.stand_in().solve()
    assert "time_scales" in answer.note
    for measure in scenario.measures:
        found = answer.value(measure)
        miss = abs(found.value - truth[measure.text])
        assert 1e-3 < miss <= found.error
        assert found.error < 2 * miss or measure.name == "decay_rate"
        assert sharp.value(measure).error < 1e-9
