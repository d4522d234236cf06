"""The physics: DC sensitivities, the schedule and forecast errors."""
