"""The desk: server-rendered pages and a read API over the workflows."""
