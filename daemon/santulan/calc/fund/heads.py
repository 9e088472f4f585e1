"""The names under which the bills, and the statement for the auditor, show the heads of the transmission book."""

TRANSMISSION_HEADS = {
    "transmission": "Transmission charge",
    "short_term": "Short-term use",
    "excess_demand": "Last month's excess demand",
    "additional": "Last month's additional charge",
    "short_term_credit": "Short-term credit",
    "recovery": "Recovery",
    "short_term_kept": "Short-term revenue kept",
}
OPEN_ACCESS_HEADS = {
    "energy": "Energy",
    "wheeling": "Wheeling",
    "surcharge": "Cross-subsidy surcharge",
    "transmission": "Transmission",
    "scheduling": "Scheduling and system operation",
    "deviation": "Deviation",
    "reactive": "Reactive energy",
    "metering": "Metering",
    "other": "Other",
    "additional_surcharge": "Additional surcharge",
    "standby": "Standby supply",
    "standby_relief": "Deviation on standby supply, made good",
}


def head_name(head: str) -> str:
    return (TRANSMISSION_HEADS | OPEN_ACCESS_HEADS).get(head) or head.replace("_", " ").capitalize()
