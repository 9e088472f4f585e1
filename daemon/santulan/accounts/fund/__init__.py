"""Keeps the books of the fund: bills, receipts, payouts and letters of credit."""
