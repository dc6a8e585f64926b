"""One pass over a store: `scan` reads its `slabs`, works out each of the `layers`, and keeps `excerpts` of them."""
