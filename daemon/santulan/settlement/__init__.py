"""Deviation, sign-change, reactive, availability, fund and LC calculations. Pure."""
