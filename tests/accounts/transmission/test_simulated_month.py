"""A simulated state's month, with reverse flows, a point between two entities and a meter change."""

from datetime import datetime
from fractions import Fraction

from santulan.blocks import IST, Period
from santulan.demo.transmission import write_inputs
from santulan.workflows.jobs import run_job
from santulan_simulators.sheets import write_readings
from santulan_simulators.state import State, write_site
from tests.accounts.transmission.month import booked, bring, settled

JULY = Period.parse("month", "2025-07")  # Its first week begins before the state does.


def test_the_loss_is_the_one_put_in_and_the_demo_inputs_issue(desk, tmp_path):
    state = State(JULY.first, 31, meter_change=datetime(2025, 7, 17, 11, 15, tzinfo=IST))
    desk.configure('[site]\ntransmission_rules = "merc-2016"\nautomatic_issue = true')
    buyers = [entity.entity for entity in state.entities if entity.buys]
    files = [
        *write_site(state, tmp_path / "in", "wberc-2020").items(),
        ("readings", write_readings(state, state.meter_names, tmp_path / "in" / "readings.csv")),
        *write_inputs(tmp_path / "in", JULY, {name: state.schedule_wh(name) for name in buyers}),
    ]
    for kind, path in files:
        bring(desk, kind, path)

    outcome = run_job(desk.site, "month")

    assert outcome.failed == []
    names = ("loss", "balance", "pool", "peaks", "transmission", "open-access")
    assert {f"{name}/2025-07/R0" for name in names} <= set(outcome.issued)
    loss = settled(desk, "loss", JULY)[1]
    _, input_mwh, output_mwh, percent = loss["loss"].rows.row(0)
    assert (input_mwh * 10**6, output_mwh * 10**6) == state.loss()
    assert abs(Fraction(percent) - state.loss().percent) <= Fraction(1, 20_000)
    assert "suspects" not in loss
    for day, into, out, _ in loss["days"].rows.iter_rows():
        assert (into * 10**6, out * 10**6) == state.loss(day, day)
    for name in ("interfaces", "owners", "voltages", "blocks"):
        assert loss[name].rows.select("input_mwh", "output_mwh").sum().row(0) == (input_mwh, output_mwh)

    drawal = {name: state.actual_wh(name) for name in buyers}
    demand = [sum(block) for block in zip(*drawal.values(), strict=True)]
    peak = demand.index(max(demand))
    for name, own_mw, own_at, shared_mw, shared_at in settled(desk, "peaks", JULY)[1]["peaks"].rows.iter_rows():
        assert abs(own_mw * 250_000 - max(drawal[name])) <= 125
        assert abs(shared_mw * 250_000 - drawal[name][peak]) <= 125
        assert (own_at, shared_at) == (state.starts[drawal[name].index(max(drawal[name]))], state.starts[peak])
    for account in ("transmission", "open-access"):
        lines = booked(desk, account, JULY)
        assert lines
        assert sum(line.amount_paise for line in lines) == 0
