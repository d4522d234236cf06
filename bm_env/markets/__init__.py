"""Market rules: arrays in, arrays out."""
