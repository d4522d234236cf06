"""Programs that turn published data into scenarios."""
