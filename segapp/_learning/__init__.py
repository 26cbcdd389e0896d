"""Learns from labelled images, and proposes objects and regions in others."""
