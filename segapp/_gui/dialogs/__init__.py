"""Dialogs, which are imported when first shown."""
