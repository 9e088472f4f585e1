"""A buyer and a seller on schedule for a whole week, with round figures that a test can work by hand.

With CT 1000 and PT 2000, one Wh on a meter is 2 MWh. At 50.00 Hz the buyer's rate is 400 paise, or Rs 4,000 a MWh,
under both wberc-2020 and cerc-2024.
"""

from datetime import date

from tests.support.desk import blocks, week

WEEK = week("2025-07-28")
MONDAY, TUESDAY = date(2025, 7, 28), date(2025, 7, 29)
READINGS = "meter,date,block,forward_wh,reverse_wh"


def load_master(desk, pack="wberc-2020", buyer="BUYER"):
    since = "2025-07-28,2025-08-03"
    desk.load(
        "entities",
        "entity,class,rules,valid_from,valid_to",
        f"{buyer},buyer,{pack},{since}",
        f"SELLER,seller,{pack},{since}",
    )
    desk.load(
        "points", "point,from,to,nominal_kv,capacity_mw", f"P-B,GRID,{buyer},220,2000", "P-S,SELLER,GRID,400,2000"
    )
    desk.load(
        "meters",
        """
        meter,point,role,ct_ratio,pt_ratio,loss_percent
        B-MAIN,P-B,main,1000,2000,
        B-CHECK,P-B,check,1000,2000,
        B-STANDBY,P-B,standby,1000,2000,2
        S-MAIN,P-S,main,1000,2000,
        """,
    )


def load_week(desk, pack="wberc-2020", buyer="BUYER", buyer_wh=None, priced_days=WEEK.days):
    """`buyer_wh` maps a date and block to the buyer's main reading in place of 125, or to None for no reading."""
    load_master(desk, pack, buyer)
    every = blocks(WEEK)
    drawn = dict.fromkeys(every, 125) | (buyer_wh or {})
    desk.load(
        "readings",
        READINGS,
        *(f"B-MAIN,{day},{block},{wh},0" for (day, block), wh in drawn.items() if wh is not None),
        *(f"S-MAIN,{day},{block},130,0" for day, block in every),
    )
    desk.load(
        "schedules",
        "entity,date,block,schedule_mwh",
        *(f"{name},{day},{block},{mwh}" for name, mwh in ((buyer, 250), ("SELLER", 260)) for day, block in every),
    )
    desk.load("frequency", "date,block,frequency_hz", *(f"{day},{block},50.00" for day, block in every))
    desk.load(
        "prices", "date,day_ahead_price,normal_rate,reference_rate", *(f"{day},400,400,300" for day in priced_days)
    )
