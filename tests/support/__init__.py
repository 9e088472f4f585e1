"""Services and builders that tests share."""
