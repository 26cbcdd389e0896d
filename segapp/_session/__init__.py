"""The document, its undo history and its background work. Nothing here knows of Qt."""
