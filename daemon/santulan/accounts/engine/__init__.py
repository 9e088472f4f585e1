"""Keeps runs, notices stale ones and drafts revisions. It names no subject."""
