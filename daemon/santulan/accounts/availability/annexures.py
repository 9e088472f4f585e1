"""Table A, which is published with each station's page of the monthly energy account."""

from santulan.accounts.availability.reports import table_a_of_run
from santulan.accounts.engine.annexures import Annexures, PartyAnnexures


class EnergyAnnexures(Annexures):
    def of_party(self, party: str) -> PartyAnnexures:
        return PartyAnnexures(blocks=table_a_of_run(self.site, self.document.run, party))
