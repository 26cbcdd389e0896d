"""What every layer shares. Nothing here is slow to import, except `jit`."""
