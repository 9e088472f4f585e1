"""A site with one meter, M1, on a 10 MW point, and what an operator would see of it."""

from datetime import timedelta

from santulan.accounts.metering.checks_run import refresh
from santulan.accounts.metering.load import metered_day
from santulan.blocks import Period
from santulan.ingest.intake import Intake
from santulan_drivers.readings import Reading
from tests.service.rig import MIDNIGHT, parcel

DAY = MIDNIGHT.date()


def add_meter(desk, *, reason=None, **columns):
    columns = {"driver": "mqtt"} | columns
    desk.load("points", "point,from,to,capacity_mw", "P1,NONE,NONE,10")
    row = ",".join(map(str, ["M1", "P1", "main", *columns.values()]))
    desk.load("meters", ",".join(["meter,point,role", *columns]), row, reason=reason)


def minute(minutes):
    return MIDNIGHT + timedelta(minutes=minutes)


def record(minutes, wh=300_000, **more):
    return Reading("M1", minute(minutes), wh * 1000, 0)._replace(**more)


def commit(desk, *readings, **more):
    return Intake(desk.site).commit([parcel(desk, *readings, **more)])


def billed(desk, day=DAY):
    """The forward Wh of each block that may be billed."""
    return dict(metered_day(desk.site, day).drop_nulls("forward_wh").select("block", "forward_wh").rows())


def findings(desk, check, day=DAY):
    refresh(desk.site, Period.of("day", day))
    return desk.query("select blocks, detail from reports.findings where check_name = %s and date = %s", check, day)
