"""What the window adds for a volume: moving through slices, its files, and its Measure."""
