"""Interface metering and settlement for a State Load Despatch Centre."""
