"""The model that `init` writes: a fixed list of terms, cut down to what the data can support."""
