"""A simulated state, from meters on real sockets to issued statements."""
