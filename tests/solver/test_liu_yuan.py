"""Liu and Yuan's acceptance rule."""

import numpy as np
import pytest

from pysindy_sidds._solver.acceptance.liu_yuan import LiuYuan
from pysindy_sidds._solver.acceptance.plain_decrease import plain_decrease
from pysindy_sidds.systems import VAN_DER_POL

from ..support import PUBLISHED, assert_recovers, fit, noisy


def test_steps_that_lower_the_violation_set_a_ceiling_for_the_others():
    rule = LiuYuan()

    def accepts(fall, v, new_v):
        return rule.accepts(fall=fall, wanted_fall=0.1, v=v, new_v=new_v, wanted_v_fall=0.1)

    assert accepts(1.0, 1.0, 100.0)
    assert not accepts(0.05, 100.0, 99.95)
    assert accepts(-5.0, 100.0, 50.0) and accepts(-5.0, 50.0, 49.0)
    assert (rule.ceiling, rule.ratio) == (100.0, pytest.approx(0.98))
    assert not accepts(1.0, 49.0, 99.5) and accepts(1.0, 49.0, 98.5)
    assert accepts(-5.0, 98.5, 10.0) and rule.ceiling == 98.5
    assert not accepts(1.0, 10.0, 0.96 * 98.5) and accepts(1.0, 10.0, 0.94 * 98.5)
    assert not accepts(-np.inf, 10.0, np.inf)


def test_the_published_settings_use_it_and_reach_what_plain_decrease_does(monkeypatch):
    (t, _, y), rules = noisy(VAN_DER_POL, 0.3), []

    def watched():
        rules.append(LiuYuan())
        return rules[-1]

    monkeypatch.setattr("pysindy_sidds._select.irls.LiuYuan", watched)
    model = fit(y, t, VAN_DER_POL.library(), **PUBLISHED | {"alpha": 1})
    assert_recovers(model, VAN_DER_POL.coef(), 0.1)
    assert any(rule.ceiling < np.inf for rule in rules)
    monkeypatch.setattr("pysindy_sidds._select.irls.LiuYuan", lambda: plain_decrease)
    np.testing.assert_allclose(
        model.coef_, fit(y, t, VAN_DER_POL.library(), **PUBLISHED | {"alpha": 1}).coef_, 1e-4
    )
