"""A site of one buyer on a 1 MW point, whose meters count kWh, for the tests of validation and review."""

from datetime import date

from santulan.accounts.metering.checks_run import findings
from santulan.blocks import Period
from santulan.workflows.importing import import_files
from santulan_simulators.faults import Fault, FaultySource
from santulan_simulators.sheets import write_readings
from santulan_simulators.state import write_site

DAY = date(2025, 7, 28)
PERIOD = Period.of("day", DAY)
ALL = range(1, 97)


def load_state(desk, state, *faults):
    files = write_site(state, desk.home / "state", "wberc-2020")
    source = FaultySource(state, [Fault.parse(text) for text in faults])
    files["readings"] = write_readings(source, state.meter_names, desk.home / "readings.csv")
    for kind, path in files.items():
        import_files(desk.site, kind, [path])


def master(desk, *meters, points=()):
    desk.load("entities", "entity,class,rules", "TOWN,buyer,wberc-2020")
    desk.load("points", "point,from,to,capacity_mw", *(f"{point},GRID,TOWN,1" for point in ("P", *points)))
    if meters:
        desk.load("meters", "meter,point,role,ct_ratio", *(f"{meter},1000" for meter in meters))


def flow(block):
    return 100 + block


def feed(desk, meter, blocks, net=flow, *, day=DAY, hz=lambda block: "", estimated=(), reason=None):
    def line(block):
        text = str(net(block))
        energy = f"0,{text[1:]}" if text.startswith("-") else f"{text},0"
        return f"{meter},{day},{block},{energy},{hz(block)},{block in estimated}"

    header = "meter,date,block,forward_wh,reverse_wh,frequency_hz,estimated"
    desk.load("readings", header, *map(line, blocks), reason=reason)


def listed(desk, period=PERIOD, entity=None):
    return findings(desk.site, period, entity)[0].rows.to_dicts()


def brief(desk, period=PERIOD):
    columns = "impact", "check", "subject", "from_block", "to_block", "blocks"
    return [tuple(row[name] for name in columns) for row in listed(desk, period)]
