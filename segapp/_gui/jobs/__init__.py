"""The Measure and Cut out panels, which are loaded when they are first shown."""
