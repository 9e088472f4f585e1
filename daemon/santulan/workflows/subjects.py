"""The subjects, in the order in which their accounts are settled. A new subject is one more line here."""

from santulan.accounts.availability import subject as availability
from santulan.accounts.deviation import subject as deviation
from santulan.accounts.fund import subject as fund
from santulan.accounts.metering import subject as metering
from santulan.accounts.open_access import subject as open_access
from santulan.accounts.transmission import subject as transmission
from santulan.workflows import checks_report, listings
from santulan.workflows.backup import subject as backup

SUBJECTS = (
    metering.SUBJECT,
    fund.SUBJECT,
    deviation.SUBJECT,
    availability.SUBJECT,
    transmission.SUBJECT,
    open_access.SUBJECT,
    checks_report.SUBJECT,
    listings.SUBJECT,
    backup.SUBJECT,
)
