"""From an energy to labels at full size."""
