"""What the window adds for a volume: its slices and its linked views."""
