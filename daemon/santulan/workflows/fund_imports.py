"""How the fund inputs are read and checked."""

from santulan.workflows.import_steps import Steps

STEPS: dict[str, Steps] = {}
