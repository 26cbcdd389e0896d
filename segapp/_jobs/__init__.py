"""Batches: applies what some images taught to a folder of others."""
