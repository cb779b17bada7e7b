"""A plan's meters on the wire. Each protocol is a `Transport`, and `wiring` lists them."""
