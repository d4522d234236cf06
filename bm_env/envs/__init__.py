"""One batched engine per market, and the views that training stacks expect."""
