"""The balancing market."""
