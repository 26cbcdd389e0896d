"""Videos, through PyAV: an optional extra, since its FFmpeg is GPL."""
