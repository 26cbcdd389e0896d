"""A volume as a document: its slices, one below the other, make one tall image, the sheet."""
