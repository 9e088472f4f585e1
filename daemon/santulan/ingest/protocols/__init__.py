"""One module for each meter protocol. `santulan.kinds.protocols` lists them."""
